"""Validates a server's OpenAPI document, and checks the answers of its read-only calls against the document.

Its argument is the server's URL. It prints the name of each call whose answer it has checked.
"""

import json
import sys
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

url = sys.argv[1]
opener = build_opener(ProxyHandler({}))
document = json.load(opener.open(f"{url}/openapi.json"))
validate(document)

# Make the check fail on any field that the document does not describe.
components = document["components"]
for schema in components["schemas"].values():
    schema["additionalProperties"] = False


def check(schema, value):
    Draft202012Validator(schema | {"components": components}).validate(value)


for path, item in document["paths"].items():
    operation = item["post"]
    name = operation["operationId"]
    if not name.startswith(("Get", "List", "Read", "Describe")):
        continue
    content_type, request = next(iter(operation["requestBody"]["content"].items()))
    fields = components["schemas"][request["schema"]["$ref"].split("/")[-1]]["properties"]
    one_day = {"from": "2024-07-20T00:00:00Z", "until": "2024-07-21T00:00:00Z"}
    sample_values = {"farm": "farm", "turbine": "WT01", "period": one_day}
    message = {field: value for field, value in sample_values.items() if field in fields}
    check(request["schema"], message)
    try:
        answer = opener.open(
            Request(url + path, json.dumps(message).encode(), {"content-type": content_type})
        )
    except HTTPError as error:
        check(components["responses"]["Error"]["content"]["application/json"]["schema"], json.load(error))
        continue
    for line in answer:
        check(operation["responses"]["200"]["content"][content_type]["schema"], json.loads(line))
    print(name)
