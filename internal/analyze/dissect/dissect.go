// Package dissect finds the SIP and Diameter messages in captured frames. It tells them by content, on any port, and
// checks no checksum: a capture on the sending host has wrong ones.
//
//	layers.go     links, IP and tunnels
//	esp.go        ESP without encryption
//	fragments.go  IP fragments
//	tcp.go        segments to a stream
//	framer.go     a stream to messages
//	sctp.go       chunks to messages
package dissect

import (
	"net/netip"
	"time"

	"epsfb/internal/analyze/capture"
	"epsfb/internal/analyze/loss"
)

// Protocol is what a message speaks.
type Protocol uint8

// The protocols.
const (
	SIP Protocol = iota + 1
	Diameter
)

// Hop says when and between which nodes a message was seen.
type Hop struct {
	At       capture.Time
	From, To netip.AddrPort
}

// Message is one whole message. Its Data is valid only while it is being handled.
type Message struct {
	Hop
	Protocol Protocol
	OverSCTP bool
	Data     []byte
}

const (
	// sweepEvery is how often, in the capture's time, the waits for missing parts are checked.
	sweepEvery = 250 * time.Millisecond
	// idleLimit is how long a silent connection is remembered: longer than its retransmissions go on.
	idleLimit = 30 * time.Second
	// maxEntries bounds each table, against a capture that holds a scan or a flood.
	maxEntries = 1 << 20
)

// Dissector turns frames into messages.
type Dissector struct {
	handle func(*Message)
	lost   *loss.Counts

	layers       decoders
	datagrams    map[datagramKey]*datagram
	streams      map[streamKey]*stream
	gapped       map[*stream]struct{}
	associations map[associationKey]*association

	now, swept, sweptIdle capture.Time
	message               Message
}

// New returns a Dissector that passes messages to handle, and counts in lost what it cannot read.
func New(handle func(*Message), lost *loss.Counts) *Dissector {
	return &Dissector{
		handle: handle, lost: lost, datagrams: map[datagramKey]*datagram{}, streams: map[streamKey]*stream{},
		gapped: map[*stream]struct{}{}, associations: map[associationKey]*association{},
	}
}

// Frame takes the capture's next frame.
func (d *Dissector) Frame(f capture.Frame) {
	d.now = f.At
	if d.now.Sub(d.swept).Abs() >= sweepEvery {
		d.swept = d.now
		d.expireDatagrams(false)
		d.skipOldGaps(false)
	}
	if d.now.Sub(d.sweptIdle).Abs() >= idleLimit/2 {
		d.sweptIdle = d.now
		d.expireStreams(false)
		d.expireAssociations(false)
	}
	d.link(f.Link, f.Data)
}

// Close hands over the messages that waited behind a gap, and counts what stays incomplete.
func (d *Dissector) Close() {
	d.expireDatagrams(true)
	d.skipOldGaps(true)
	d.expireStreams(true)
	d.expireAssociations(true)
}

func (d *Dissector) olderThan(t capture.Time, age time.Duration) bool {
	return d.now.Sub(t).Abs() > age
}

func (d *Dissector) emit(m Message) {
	d.message = m
	d.handle(&d.message)
}
