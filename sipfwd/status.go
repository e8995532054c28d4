package sipfwd

// status is the code and the reason phrase of a response.
type status struct {
	code   int
	reason string
}

// The responses that the proxy gives or acts on (RFC 3261 section 21).
var (
	statusTrying                 = status{100, "Trying"}
	statusOK                     = status{200, "OK"}
	statusBadRequest             = status{400, "Bad Request"}
	statusForbidden              = status{403, "Forbidden"}
	statusNotFound               = status{404, "Not Found"}
	statusRequestTimeout         = status{408, "Request Timeout"}
	statusUnsupportedScheme      = status{416, "Unsupported URI Scheme"}
	statusTemporarilyUnavailable = status{480, "Temporarily Unavailable"}
	statusNoSuchDialog           = status{481, "Call/Transaction Does Not Exist"}
	statusLoopDetected           = status{482, "Loop Detected"}
	statusTooManyHops            = status{483, "Too Many Hops"}
	statusRequestTerminated      = status{487, "Request Terminated"}
	statusServerError            = status{500, "Server Internal Error"}
	statusServiceUnavailable     = status{503, "Service Unavailable"}
	statusVersionNotSupported    = status{505, "Version Not Supported"}
	statusMessageTooLarge        = status{513, "Message Too Large"}
)

// The bounds of the classes of status codes.
const (
	firstSuccess = 200
	firstFailure = 300
	lastFailure  = 699
)

func (s status) because(reason string) status { return status{s.code, reason} }

// nextHopFailure is what goes upstream when the next hop has failed. It is never 503, which would say that the proxy
// itself is out of service (RFC 3261 section 16.7). For an emergency call it is 480, on which a P-CSCF tries another
// E-CSCF (TS 24.229 clause 5.2.10.3).
func nextHopFailure(ordinary status, isEmergencyCall bool) status {
	if isEmergencyCall {
		return statusTemporarilyUnavailable
	}
	return ordinary
}

func (m *Message) isRequest() bool { return m.sip.Status == 0 }

func (m *Message) isProvisional() bool { return !m.isRequest() && m.sip.Status < firstSuccess }

func (m *Message) isSuccess() bool { return m.sip.Status >= firstSuccess && !m.isFailure() }

func (m *Message) isFailure() bool { return m.sip.Status >= firstFailure }

func (m *Message) has(s status) bool { return m.sip.Status == s.code }
