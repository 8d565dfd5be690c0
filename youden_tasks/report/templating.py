# FORWARD
from youden_tasks.report.html import compile_templates
