# FORWARD
from youden_tasks.pipeline.privacy import frame_in as frame_in
from youden_tasks.pipeline.privacy import settings_for as settings_for
