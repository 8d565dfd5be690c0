# FORWARD
from youden_tasks.pipeline.credentials import frame_in as frame_in
from youden_tasks.pipeline.credentials import settings_for as settings_for
