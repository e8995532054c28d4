package soap

// Namespace is that of every message. ITU-T Q.3643 names the messages of its five procedures but gives them no fields,
// so the schema is this project's own.
const Namespace = "urn:epsfb:enum:1"

// Interface is a reference point of Q.3643 clause 7.2.
type Interface string

// The values of Interface.
const (
	I1 Interface = "I1" // between servers
	I4 Interface = "I4" // from the operator's O&M system
)

// The operations of I4. The first five are those of Q.3643 clauses 8.1 and 8.2.
var (
	Enrol  = operation[NodeRequest, ChangeResponse](I4, "NODE_ENROL", "_RESP")
	Leave  = operation[NodeRequest, ChangeResponse](I4, "NODE_LEAVING", "_RESP")
	Add    = operation[DataRequest, ChangeResponse](I4, "ADDDATA", "_RESP")
	Modify = operation[DataRequest, ChangeResponse](I4, "MODDATA", "_RESP")
	Cancel = operation[DataRequest, ChangeResponse](I4, "CANCELDATA", "_RESP")
	Import = operation[ImportRequest, ChangeResponse](I4, "IMPORT", "_RESP")
	Status = operation[StatusRequest, StatusResponse](I4, "STATUS", "_RESP")
)

// The operations of I1. The first five are the standard's, with its spellings BROCAST and RES.
var (
	PeerEnrol  = operation[PeerRequest, PieceResponse](I1, "NODE_ENROL_BROCAST", "_RESP")
	PeerLeave  = operation[PeerRequest, PeerResponse](I1, "NODE_LEAVING_BROCAST", "_RESP")
	PeerAdd    = operation[ChangeRequest, PeerResponse](I1, "ADDDATA_BROCAST", "_RES")
	PeerModify = operation[ChangeRequest, PeerResponse](I1, "MODDATA_BROCAST", "_RES")
	PeerCancel = operation[ChangeRequest, PeerResponse](I1, "CANCELDATA_BROCAST", "_RES")
	PeerCheck  = operation[CheckRequest, PeerResponse](I1, "PROFILE_CHECK", "_RESP")
	PeerFetch  = operation[FetchRequest, PieceResponse](I1, "PROFILE_FETCH", "_RESP")
)

// Code is the one overall result of a request, as in RFC 7878 clause 7.2.
type Code string

// The values of Code.
const (
	OK            Code = "OK"
	Invalid       Code = "INVALID"
	AlreadyExists Code = "ALREADY_EXISTS"
	NotFound      Code = "NOT_FOUND"
	UnknownPeer   Code = "UNKNOWN_PEER" // the operator is not in the configuration
	PeerRefused   Code = "PEER_REFUSED"
	NotEnrolled   Code = "NOT_ENROLLED" // the receiver knows of no enrolment
	HasLeft       Code = "HAS_LEFT"
	NotOwner      Code = "NOT_OWNER"    // the change was taken without the numbers outside the sender's prefixes
	OutOfOrder    Code = "OUT_OF_ORDER" // the request does not follow from the receiver's version
	ServerError   Code = "SERVER_ERROR"
)

// Request begins every request.
type Request struct {
	TransactionID string `xml:"transactionId,omitempty"` // echoed in the response
}

// Result begins every response.
type Result struct {
	TransactionID string `xml:"transactionId,omitempty"`
	Code          Code   `xml:"code"`
	Reason        string `xml:"reason,omitempty"`
}

// Record is a NAPTR record.
type Record struct {
	URI        string  `xml:"uri"`
	Service    string  `xml:"service,omitempty"`
	Order      *uint16 `xml:"order,omitempty"`
	Preference *uint16 `xml:"preference,omitempty"`
}

// Entry is the records of a number or block, or of several with spaces between them.
type Entry struct {
	Number   string   `xml:"number"`
	Records  []Record `xml:"record"`
	NoRecord bool     `xml:"noRecord,omitempty"`
	Claim    uint64   `xml:"claim,omitempty"` // only on I1
}

// Version names a state of a profile.
type Version struct {
	Sequence uint64 `xml:"sequence"`
	ID       string `xml:"id,omitempty"`
}

// NodeRequest asks for enrolment with a peer, or for its end.
type NodeRequest struct {
	Request
	Operator string `xml:"operator"`
}

// DataRequest changes entries, all or none.
type DataRequest struct {
	Request
	Entries []Entry `xml:"entry"`
}

// ImportRequest is one piece of an import. Each piece's numbers come after those of the piece before.
type ImportRequest struct {
	Request
	ImportID string  `xml:"importId"`
	Piece    uint64  `xml:"piece"`             // from 0
	Last     bool    `xml:"last,omitempty"`    // the import takes effect with this piece
	Replace  bool    `xml:"replace,omitempty"` // on the last piece: remove the entries that the import does not name
	Entries  []Entry `xml:"entry"`
}

// ChangeResponse says what became of a request that changes something.
type ChangeResponse struct {
	Result
	Sequence uint64     `xml:"sequence,omitempty"` // of this server's profile afterwards
	Changed  uint64     `xml:"changed,omitempty"`  // entries
	Peers    []Delivery `xml:"peer"`
	Notes    []string   `xml:"note"`
}

// DeliveryState says whether a peer has a change.
type DeliveryState string

// The values of DeliveryState.
const (
	Delivered  DeliveryState = "delivered"
	Waiting    DeliveryState = "waiting"
	Refused    DeliveryState = "refused"
	Unenrolled DeliveryState = "not-enrolled"
)

// Delivery is how far a change has come towards one peer.
type Delivery struct {
	Operator string        `xml:"operator"`
	State    DeliveryState `xml:"state"`
	Reason   string        `xml:"reason,omitempty"`
}

// StatusRequest asks for the state of the server.
type StatusRequest struct{ Request }

// Holding describes a profile as this server has it.
type Holding struct {
	Operator string `xml:"operator" json:"operator"`
	Sequence uint64 `xml:"sequence" json:"sequence"`
	Numbers  uint64 `xml:"numbers"  json:"numbers"`
	Blocks   uint64 `xml:"blocks"   json:"blocks"`
}

// PeerStatus is the state of one peer.
type PeerStatus struct {
	Holding
	Membership string `xml:"membership"        json:"membership"`
	Waiting    uint64 `xml:"waiting"           json:"waiting"` // this server's changes that the peer has not confirmed
	Fetching   bool   `xml:"fetching"          json:"fetching"`
	Problem    string `xml:"problem,omitempty" json:"problem,omitempty"`
}

// StatusResponse is the state of the server.
type StatusResponse struct {
	Result `json:"-"`
	Holding
	Serial uint64       `xml:"serial" json:"serial"`
	Peers  []PeerStatus `xml:"peer"   json:"peers"`
}

// PeerRequest begins every request on I1.
type PeerRequest struct {
	Request
	Sender   string `xml:"sender"`
	Receiver string `xml:"receiver"`
}

// ChangeRequest carries one change. It applies only to a copy of the sender's profile that is at Previous.
type ChangeRequest struct {
	PeerRequest
	Previous Version `xml:"previous"`
	Version  Version `xml:"version"`
	Entries  []Entry `xml:"entry"`
}

// CheckRequest asks which version of the sender's profile the receiver has.
type CheckRequest struct {
	PeerRequest
	// FetchIfAt is a version from which the sender has no changes. A receiver that is at it must fetch the profile.
	FetchIfAt *Version `xml:"fetchIfAt,omitempty"`
}

// PeerResponse gives the version of the sender's profile that the receiver now has.
type PeerResponse struct {
	Result
	Version Version `xml:"version"`
}

// FetchRequest asks for a piece of the receiver's profile. The request for the first has neither field.
type FetchRequest struct {
	PeerRequest
	Version *Version `xml:"version,omitempty"` // that of the first piece
	After   string   `xml:"after,omitempty"`   // the Next of the piece before
}

// PieceResponse is a piece of a profile.
type PieceResponse struct {
	Result
	Version Version `xml:"version"`
	Entries []Entry `xml:"entry"`
	Next    string  `xml:"next,omitempty"` // absent from the last piece
}

// Head returns the part that every request has.
func (r Request) Head() Request { return r }

// Parties returns the part that every request on I1 has.
func (r PeerRequest) Parties() PeerRequest { return r }

// Outcome returns the part that every response has.
func (r *Result) Outcome() *Result { return r }

// Err returns nil if the code is OK.
func (r *Result) Err() error {
	if r.Code == OK {
		return nil
	}
	return &Refusal{Code: r.Code, Reason: r.Reason}
}
