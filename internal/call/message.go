package call

import (
	"cmp"
	"time"

	"epsfb/internal/media"
	"epsfb/internal/policy"
	"epsfb/internal/radio"
	"epsfb/pani"
)

// Method is a SIP method, as finely as the rules need to know it.
type Method uint8

// The methods.
const (
	OtherMethod Method = iota
	INVITE
	ACK
	CANCEL
	PRACK
	UPDATE
	BYE
	REGISTER
)

// ParseMethod is case-sensitive, as SIP methods are.
func ParseMethod(s string) Method {
	switch s {
	case "INVITE":
		return INVITE
	case "ACK":
		return ACK
	case "CANCEL":
		return CANCEL
	case "PRACK":
		return PRACK
	case "UPDATE":
		return UPDATE
	case "BYE":
		return BYE
	case "REGISTER":
		return REGISTER
	}
	return OtherMethod
}

func (m Method) negotiates() (media.Method, bool) {
	switch m {
	case INVITE:
		return media.Invite, true
	case ACK:
		return media.Ack, true
	case PRACK:
		return media.Prack, true
	case UPDATE:
		return media.Update, true
	default:
		return 0, false
	}
}

// Negotiates reports whether the method's messages can carry an offer or an answer.
func (m Method) Negotiates() bool {
	_, ok := m.negotiates()
	return ok
}

// The status codes that the rules know (RFC 3261 section 21).
const (
	statusTrying     = 100
	statusRinging    = 180
	statusProgress   = 183
	firstFinal       = 200
	firstFailure     = 300
	statusNoSuchCall = 481
)

// Message is what the rules read of a SIP message.
type Message struct {
	FromUE bool // it came from the access side
	Method Method
	Status int // zero in a request
	CSeq   uint32

	CallID, FromTag, ToTag, Branch string

	// ReadAccess sets these three from the PANI of a message from the UE.
	Access    radio.RAT      // the UE's word, or else the P-CSCF's
	UECell    radio.Location // the UE's own value; it may hold only a RAT
	PCSCFCell radio.Location // the P-CSCF's network-provided value, if that has a cell

	SessionExpires time.Duration      // of a 2xx
	Token          string             // from epsfb's Route entry in a BYE
	SDP            *media.Description // in client mode

	Priority policy.Priority // by ReadPriority: in client mode, and for a caller when probes are on

	// The rest is read only where Opens is true.
	UE        UE
	Emergency bool
	// NeedsNoLocation is set when the policy is to hold only calls that need a location, and this one does not.
	NeedsNoLocation bool
	// ServiceURN and Application go into an own session's AARs. They are kept as they are, so they must not be views.
	ServiceURN, Application string
}

// ReadAccess reads the message's P-Access-Network-Info. trustPCSCF is that of the Writer.
func (msg *Message) ReadAccess(values []pani.Value, trustPCSCF bool) {
	msg.Access, msg.UECell, msg.PCSCFCell = radio.UnknownRAT, radio.Location{}, radio.Location{}
	for _, v := range values {
		switch rat := v.RAT(); {
		case rat == radio.UnknownRAT:
		case v.NetworkProvided():
			msg.Access = cmp.Or(msg.Access, rat)
			if trustPCSCF && !msg.PCSCFCell.Known() {
				msg.PCSCFCell = v.Cell()
			}
		case msg.UECell.RAT == radio.UnknownRAT:
			msg.UECell = v.Cell()
			msg.UECell.RAT = rat
		}
	}
	msg.Access = cmp.Or(msg.UECell.RAT, msg.Access) // the P-CSCF's value may be from before a move
}

// Opens reports whether msg is an initial INVITE or a UE's REGISTER, the messages that say who the UE is.
func (msg *Message) Opens() bool {
	if msg.Method == REGISTER {
		return msg.Status == 0 && msg.FromUE
	}
	return msg.initialInvite()
}

func (msg *Message) initialInvite() bool {
	return msg.Method == INVITE && msg.Status == 0 && msg.ToTag == ""
}

func (msg *Message) succeeds() bool { return msg.Status >= firstFinal && msg.Status < firstFailure }

// refreshesSession reports whether msg's method can restart a session timer (RFC 4028).
func (msg *Message) refreshesSession() bool { return msg.Method == INVITE || msg.Method == UPDATE }

// ueAsked reports whether the served UE sent the request of msg's transaction.
func (msg *Message) ueAsked() bool { return msg.FromUE == (msg.Status == 0) }

// mayCarryPANI follows RFC 9878 section 3, but for the ACK of a failure, which takes the call's state to recognise.
func (msg *Message) mayCarryPANI() bool {
	return msg.FromUE && msg.Method != CANCEL && msg.Status != statusTrying
}

func (msg *Message) carrier() Carrier {
	if msg.Status != 0 {
		return ByResponse
	}
	switch msg.Method {
	case PRACK:
		return ByPRACK
	case UPDATE:
		return ByUPDATE
	case ACK:
		return ByACK
	case BYE:
		return ByBYE
	default:
		return ByOtherRequest
	}
}
