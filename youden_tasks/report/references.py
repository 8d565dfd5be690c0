"""Every work that the code or the manual cites, by its short name.

docs/references.md lists the same works, and a test keeps the two in step.
"""

WORKS = {
    "Adimari et al. 2024": "Adimari G, To D, Chiogna M, Scatozza F, Facchiano A (2024). "
    "Likelihood-type confidence regions for optimal sensitivity and specificity of a diagnostic "
    "test. Computational Statistics & Data Analysis 189, 107840.",
    "Alonzo and Pepe 2002": "Alonzo TA, Pepe MS (2002). Distribution-free ROC analysis using "
    "binary regression techniques. Biostatistics 3, 421–432.",
    "Austin 2009": "Austin PC (2009). Balance diagnostics for comparing the distribution of "
    "baseline covariates between treatment groups in propensity-score matched samples. Statistics "
    "in Medicine 28, 3083–3107.",
    "Bantis et al. 2014": "Bantis LE, Nakas CT, Reiser B (2014). Construction of confidence "
    "regions in the ROC space after the estimation of the optimal Youden index-based cut-off "
    "point. Biometrics 70, 212–223.",
    "Bantis et al. 2019": "Bantis LE, Nakas CT, Reiser B (2019). Construction of confidence "
    "intervals for the maximum of the Youden index and the corresponding cutoff point of a "
    "continuous biomarker. Biometrical Journal 61, 138–156.",
    "Bates et al. 2024": "Bates S, Hastie T, Tibshirani R (2024). Cross-validation: what does it "
    "estimate and how well does it do it? Journal of the American Statistical Association 119, "
    "1434–1445.",
    "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57, 289–300.",
    "Blanche et al. 2013": "Blanche P, Dartigues JF, Jacqmin-Gadda H (2013). Estimating and "
    "comparing time-dependent areas under receiver operating characteristic curves for censored "
    "event times with competing risks. Statistics in Medicine 32, 5381–5397.",
    "Bossuyt et al. 2015": "Bossuyt PM, Reitsma JB, Bruns DE, et al. (2015). STARD 2015: an "
    "updated list of essential items for reporting diagnostic accuracy studies. BMJ 351, h5527.",
    "Clopper and Pearson 1934": "Clopper CJ, Pearson ES (1934). The use of confidence or fiducial "
    "limits illustrated in the case of the binomial. Biometrika 26, 404–413.",
    "Collins et al. 2015": "Collins GS, Reitsma JB, Altman DG, Moons KGM (2015). Transparent "
    "reporting of a multivariable prediction model for individual prognosis or diagnosis "
    "(TRIPOD): the TRIPOD statement. BMJ 350, g7594.",
    "DeLong et al. 1988": "DeLong ER, DeLong DM, Clarke-Pearson DL (1988). Comparing the areas "
    "under two or more correlated receiver operating characteristic curves: a nonparametric "
    "approach. Biometrics 44, 837–845.",
    "DerSimonian and Laird 1986": "DerSimonian R, Laird N (1986). Meta-analysis in clinical "
    "trials. Controlled Clinical Trials 7, 177–188.",
    "Efron 2011": "Efron B (2011). Tweedie’s formula and selection bias. Journal of the American "
    "Statistical Association 106, 1602–1614.",
    "Fluss et al. 2005": "Fluss R, Faraggi D, Reiser B (2005). Estimation of the Youden index and "
    "its associated cutoff point. Biometrical Journal 47, 458–472.",
    "Friede et al. 2017": "Friede T, Röver C, Wandel S, Neuenschwander B (2017). Meta-analysis of "
    "few small studies in orphan diseases. Research Synthesis Methods 8, 79–91.",
    "Hartung and Knapp 2001": "Hartung J, Knapp G (2001). On tests of the overall treatment effect "
    "in meta-analysis with normally distributed responses. Statistics in Medicine 20, 1771–1782.",
    "Hastie et al. 2009": "Hastie T, Tibshirani R, Friedman J (2009). The Elements of Statistical "
    "Learning, 2nd edition. Springer.",
    "Kaplan and Meier 1958": "Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete "
    "observations. Journal of the American Statistical Association 53, 457–481.",
    "Kish 1965": "Kish L (1965). Survey Sampling. Wiley.",
    "Korn and Graubard 1998": "Korn EL, Graubard BI (1998). Confidence intervals for proportions "
    "with small expected number of positive counts estimated from survey data. Survey Methodology "
    "24, 193–201.",
    "Li et al. 2018": "Li F, Morgan KL, Zaslavsky AM (2018). Balancing covariates via propensity "
    "score weighting. Journal of the American Statistical Association 113, 390–400.",
    "Liu et al. 2026": "Liu S, Tian Q, Wang C, Li P (2026). Semiparametric joint inference for "
    "sensitivity and specificity at the Youden-optimal cut-off. Preprint.",
    "MacKinnon and White 1985": "MacKinnon JG, White H (1985). Some heteroskedasticity-consistent "
    "covariance matrix estimators with improved finite sample properties. Journal of Econometrics "
    "29, 305–325.",
    "McClish 1989": "McClish DK (1989). Analyzing a portion of the ROC curve. Medical Decision "
    "Making 9, 190–195.",
    "Michael et al. 1976": "Michael JR, Schucany WR, Haas RW (1976). Generating random variates "
    "using transformations with multiple roots. The American Statistician 30, 88–90.",
    "Minka 2002": "Minka TP (2002). Estimating a Gamma distribution. Technical note, Microsoft "
    "Research.",
    "Newcombe 1998": "Newcombe RG (1998). Interval estimation for the difference between "
    "independent proportions: comparison of eleven methods. Statistics in Medicine 17, 873–890.",
    "Obuchowski 1997": "Obuchowski NA (1997). Nonparametric analysis of clustered ROC curve data. "
    "Biometrics 53, 567–578.",
    "Olsen 1978": "Olsen RJ (1978). Note on the uniqueness of the maximum likelihood estimator for "
    "the Tobit model. Econometrica 46, 1211–1215.",
    "Perkins and Schisterman 2006": "Perkins NJ, Schisterman EF (2006). The inconsistency of "
    "“optimal” cutpoints obtained using two criteria based on the receiver operating "
    "characteristic curve. American Journal of Epidemiology 163, 670–675.",
    "Qin and Zhang 1997": "Qin J, Zhang B (1997). A goodness-of-fit test for logistic regression "
    "models based on case-control data. Biometrika 84, 609–618.",
    "Ruopp et al. 2008": "Ruopp MD, Perkins NJ, Whitcomb BW, Schisterman EF (2008). Youden index "
    "and optimal cut-point estimated from observations affected by a lower limit of detection. "
    "Biometrical Journal 50, 419–430.",
    "Schisterman et al. 2008": "Schisterman EF, Faraggi D, Reiser B, Hu J (2008). Youden index and "
    "the optimal threshold for markers with mass at zero. Statistics in Medicine 27, 297–315.",
    "Schisterman et al. 2005": "Schisterman EF, Perkins NJ, Liu A, Bondell H (2005). Optimal "
    "cut-point and its corresponding Youden index to discriminate individuals using pooled blood "
    "samples. Epidemiology 16, 73–81.",
    "Simel et al. 1991": "Simel DL, Samsa GP, Matchar DB (1991). Likelihood ratios with "
    "confidence: sample size estimation for diagnostic test studies. Journal of Clinical "
    "Epidemiology 44, 763–770.",
    "Steele et al. 2014": "Steele GL, Lea D, Flood CH (2014). Fast splittable pseudorandom number "
    "generators. Proceedings of OOPSLA 2014, 453–472.",
    "Stuart 2010": "Stuart EA (2010). Matching methods for causal inference: a review and a look "
    "forward. Statistical Science 25, 1–21.",
    "Tjur 2009": "Tjur T (2009). Coefficients of determination in logistic regression models, a "
    "new proposal: the coefficient of discrimination. The American Statistician 63, 366–372.",
    "Tong et al. 2018": "Tong X, Feng Y, Li JJ (2018). Neyman–Pearson classification algorithms "
    "and NP receiver operating characteristics. Science Advances 4, eaao1659.",
    "Uno et al. 2007": "Uno H, Cai T, Tian L, Wei LJ (2007). Evaluating prediction rules for "
    "t-year survivors with censored regression models. Journal of the American Statistical "
    "Association 102, 527–537.",
    "Verrill and Johnson 1988": "Verrill S, Johnson RA (1988). Tables and large-sample "
    "distribution theory for censored-data correlation statistics for testing normality. Journal "
    "of the American Statistical Association 83, 1192–1197.",
    "Viehmann 2021": "Viehmann T (2021). Numerically more stable computation of the p-values for "
    "the two-sample Kolmogorov–Smirnov test. arXiv:2102.08037.",
    "Wang et al. 2024": "Wang X, Jiang P, Liu W (2024). Accurate inference for the Youden index "
    "and its associated cutoff point based on the gamma and inverse Gaussian distributed "
    "assumption. AIMS Mathematics 9, 26702–26720.",
    "Wiksten et al. 2016": "Wiksten A, Rücker G, Schwarzer G (2016). Hartung–Knapp method is not "
    "always conservative compared with fixed-effect meta-analysis. Statistics in Medicine 35, "
    "2503–2515.",
    "Wilks 1941": "Wilks SS (1941). Determination of sample sizes for setting tolerance limits. "
    "Annals of Mathematical Statistics 12, 91–96.",
    "Wilson 1927": "Wilson EB (1927). Probable inference, the law of succession, and statistical "
    "inference. Journal of the American Statistical Association 22, 209–212.",
    "Yin and Tian 2014": "Yin J, Tian L (2014). Joint inference about sensitivity and specificity "
    "at the optimal cut-off point associated with Youden index. Computational Statistics & Data "
    "Analysis 77, 1–13.",
    "Youden 1950": "Youden WJ (1950). Index for rating diagnostic tests. Cancer 3, 32–35.",
    "Yuan et al. 2021": "Yuan M, Li P, Wu C (2021). Semiparametric inference of the Youden index "
    "and the optimal cut-off point under density ratio models. Canadian Journal of Statistics 49, "
    "965–986.",
}


class Citations:
    """Writes citations, and remembers them for the list of references."""

    def __init__(self) -> None:
        self._cited: set[str] = set()

    def __call__(self, *names: str) -> str:
        """Cite works, such as " (Youden 1950; Yuan et al. 2021)"; nothing without a name."""
        self._cited.update(names)
        return f" ({'; '.join(names)})" if names else ""

    @property
    def references(self) -> list[str]:
        return sorted((WORKS[name] for name in self._cited), key=str.casefold)
