"""What ingestion hands to the analysis: values, samples and contrasts, each by itself."""
