package handover

import (
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"syscall"
	"time"

	"epsfb/internal/state"
)

// Route is where Requests is served.
const Route = "/-/handover"

// Requests is an http.Handler that passes each request on, with its connection, because it may be the next program that
// answers.
type Requests chan Request

// NewRequests has room for one request that waits.
func NewRequests() Requests { return make(Requests, 1) }

// Request asks for a handover. The zero value is a signal's, which gets no answer.
type Request struct {
	// IfChanged asks only for a reload of the map if the binary and the configuration are the running ones.
	IfChanged bool
	conn      net.Conn
}

func (requests Requests) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ifChanged, err := strconv.ParseBool(r.FormValue("if_changed"))
	if err != nil && r.Form.Has("if_changed") {
		http.Error(w, "if_changed must be true or false", http.StatusBadRequest)
		return
	}
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	select {
	case requests <- Request{ifChanged, conn}:
	default:
		Request{conn: conn}.turnAway()
	}
}

// TurnAway answers the request that waits, if any.
func (requests Requests) TurnAway() {
	select {
	case r := <-requests:
		r.turnAway()
	default:
	}
}

func (r Request) turnAway() {
	r.Answer(http.StatusConflict, "another handover is in progress; ask again")
}

// Answer ends the request.
func (r Request) Answer(status int, text string) {
	if r.conn == nil {
		return
	}
	defer r.conn.Close()
	_ = r.conn.SetWriteDeadline(time.Now().Add(time.Second))
	response := http.Response{
		StatusCode: status, ProtoMajor: 1, ProtoMinor: 1, Close: true,
		Header: http.Header{"Content-Type": {"text/plain; charset=utf-8"}, "X-Content-Type-Options": {"nosniff"}},
		Body:   io.NopCloser(strings.NewReader(text + "\n")), ContentLength: int64(len(text) + 1),
	}
	_ = response.Write(r.conn) // only the client's going away can fail it
}

const requestFile = "handover request"

// Pack leaves the answer to whoever calls Unpack.
func (r Request) Pack(parcel *state.Parcel) {
	if conn, ok := r.conn.(syscall.Conn); ok {
		_ = parcel.Give(requestFile, conn) // the client then sees its connection close
		_ = r.conn.Close()
	}
}

// Unpack returns the request that the handover began with.
func Unpack(parcel *state.Parcel) Request {
	file := parcel.File(requestFile)
	if file == nil {
		return Request{}
	}
	defer file.Close()
	conn, _ := net.FileConn(file) // nil gets no answer
	return Request{conn: conn}
}
