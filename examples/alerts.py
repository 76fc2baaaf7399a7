"""Send each failed, crashed or missed run of pdifmp to a webhook: python alerts.py URL

Run it once, with PREFECT_API_URL set to the server of `pdifmp serve`. Running it again replaces
the address.
"""

import os
import sys

os.environ.setdefault("DO_NOT_TRACK", "1")  # Prefect reports home without it

from prefect import get_client
from prefect.automations import AutomationCore, CallWebhook, EventTrigger
from prefect.blocks.webhook import Webhook

NAME = "pdifmp-alerts"

# The filter tojson keeps the body valid, whatever a sweep is called or its error says.
BODY = """{{ {
    "text": deployment.name ~ ", due " ~ flow_run.expected_start_time ~ ": "
        ~ event.resource["prefect.state-name"] ~ ". " ~ event.resource["prefect.state-message"],
    "sweep": deployment.name,
    "due": flow_run.expected_start_time.isoformat(),
    "state": event.resource["prefect.state-name"],
} | tojson }}"""

webhook = Webhook(url=sys.argv[1], headers={"Content-Type": "application/json"})
automation = AutomationCore(
    name=NAME,
    trigger=EventTrigger(
        expect={f"prefect.flow-run.{state}" for state in ("Failed", "Crashed", "Missed")},
        match_related={
            "prefect.resource.role": "flow",
            "prefect.resource.name": "pdifmp-scheduled-sweep",
        },
        for_each={"prefect.resource.id"},
    ),
    actions=[CallWebhook(block_document_id=webhook.save(NAME, overwrite=True), payload=BODY)],
)
with get_client(sync_client=True) as client:
    for earlier in client.read_automations_by_name(NAME):
        client.delete_automation(earlier.id)
    client.create_automation(automation)
