"""FORWARD: use ocdma_bench.campaign.schedule, and text.labels.point_as_typed in place of `describe`."""

from ocdma_bench.campaign.schedule import REPEAT, Schedule
from ocdma_bench.campaign.schedule import PlannedPoint as Point
from ocdma_bench.text.labels import point_as_typed as describe

__all__ = ["REPEAT", "Point", "Schedule", "describe"]
