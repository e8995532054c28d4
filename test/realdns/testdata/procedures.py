"""Makes one step of the test with nothing but the WSDL: procedures.py WSDL TOKEN_FILE STEP."""
import sys

import requests
import zeep

wsdl, token_file, step = sys.argv[1:]
session = requests.Session()
session.trust_env = False
client = zeep.Client(wsdl, transport=zeep.Transport(session=session))
i4, i1 = client.bind("DES", "I4"), client.bind("DES", "I1")
NUMBER = "+8613900001111"
FROM_Z = {"sender": "z", "receiver": "a"}


def call(operation, code="OK", **fields):
    response = operation(transactionId=step, **fields)
    assert (response.code, response.transactionId) == (code, step), response
    return response


def entry(number, host):
    return [{"number": number, "record": [{"uri": "sip:{number}@" + host}, {"uri": "tel:{number};npdi", "order": 200}]}]


def change(sequence):
    return dict(FROM_Z, previous={"sequence": sequence - 1}, version={"sequence": sequence})


if step.startswith("peer"):
    with open(token_file) as f:
        session.auth = ("z", f.read().strip())

if step == "enrol":
    call(i4.NODE_ENROL, "UNKNOWN_PEER", operator="x")
    assert call(i4.NODE_ENROL, operator="b").peer[0].operator == "b"
elif step == "add":
    call(i4.ADDDATA, entry=entry(NUMBER, "first.example.org"))
    call(i4.ADDDATA, "ALREADY_EXISTS", entry=entry(NUMBER, "other.example.org"))
    assert call(i4.STATUS).numbers == 1
elif step == "modify":
    call(i4.MODDATA, entry=entry(NUMBER, "second.example.org"))
elif step == "cancel":
    call(i4.CANCELDATA, entry=[{"number": NUMBER}])
    call(i4.CANCELDATA, "NOT_FOUND", entry=[{"number": NUMBER}])
elif step == "leave":
    call(i4.NODE_LEAVING, operator="b")
elif step == "peer_enrol_and_add":
    call(i1.NODE_ENROL_BROCAST, **FROM_Z)
    call(i1.ADDDATA_BROCAST, entry=entry("+33100000001 +33100000002", "z1.example.org"), **change(1))
elif step == "peer_modify_and_cancel":
    call(i1.CANCELDATA_BROCAST, "OUT_OF_ORDER", entry=[{"number": "+33100000002"}], **change(3))
    call(i1.MODDATA_BROCAST, entry=entry("+33100000001", "z2.example.org"), **change(2))
    call(i1.CANCELDATA_BROCAST, entry=[{"number": "+33100000002"}], **change(3))
elif step == "peer_leave":
    call(i1.NODE_LEAVING_BROCAST, **FROM_Z)
else:
    sys.exit("no step is called " + step)
