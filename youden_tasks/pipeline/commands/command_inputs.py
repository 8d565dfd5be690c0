# FORWARD
from youden_tasks.pipeline.preflight import command_inputs as command_inputs
from youden_tasks.pipeline.preflight import served_settings as served_settings
