// Package analyze answers, from a capture taken at a P-CSCF, what epsfb would save there. Data flows one way:
//
//	capture  files to frames
//	dissect  frames to SIP and Diameter messages
//	event    messages to the few facts that are kept
//	calls    events to measured calls
//	report   calls to figures, findings and settings
//	render   those as text or as a page
package analyze

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"

	"epsfb/internal/analyze/calls"
	"epsfb/internal/analyze/capture"
	"epsfb/internal/analyze/dissect"
	"epsfb/internal/analyze/event"
	"epsfb/internal/analyze/loss"
	"epsfb/internal/analyze/report"
)

// lookahead is how many events the search for the P-CSCF is ahead of the calls. They are also sorted by time, which
// mends the order of a capture from several interfaces.
const lookahead = 4096

// Options say how a capture is read.
type Options struct {
	report.Options
	// PCSCF lists the P-CSCF's addresses, with port 0 for every port. Without any they are found from the traffic.
	PCSCF []netip.AddrPort
	// Call picks a call for the ladder: by Call-ID, by ICID, or by its number in the capture.
	Call string
}

// analysis is the state of one Run.
type analysis struct {
	capture  report.Capture
	lost     loss.Counts
	reader   *event.Reader
	topology *calls.Topology
	tracker  *calls.Tracker
	builder  *report.Builder
	queue    []event.Event
}

// Run reads the capture to its end.
func Run(files *capture.Set, opts Options) (*report.Report, error) {
	a := &analysis{topology: calls.NewTopology(opts.PCSCF), builder: report.NewBuilder(opts.Options)}
	a.reader = event.NewReader(&a.lost)
	a.tracker = calls.NewTracker(a.topology, opts.picks, func(c *calls.Call) { a.builder.AddCall(c, opts.picks(c)) }, &a.lost)
	dissector := dissect.New(a.message, &a.lost)
	err := files.Each(func(f capture.Frame) {
		a.capture.Count(f.At)
		dissector.Frame(f)
	})
	if err != nil {
		return nil, err
	}
	dissector.Close()
	a.release(len(a.queue))
	a.tracker.Close()

	a.capture.SIPMessages, a.capture.RxMessages = a.reader.SIPMessages, a.reader.RxMessages
	return a.builder.Report(report.Source{
		Capture: a.capture, Lost: a.lost, Warnings: files.Warnings, Counts: a.tracker.Counts, PCSCF: a.topology.PCSCF(),
	}), nil
}

func (o *Options) picks(c *calls.Call) bool {
	if o.Call == "" {
		return false
	}
	return slices.Contains(c.CallIDs, o.Call) || c.ICID == o.Call || strconv.Itoa(c.Number) == o.Call
}

func (a *analysis) message(m *dissect.Message) {
	e, ok := a.reader.Read(m)
	if !ok {
		return
	}
	a.queue = append(a.queue, e)
	a.topology.Learn(&a.queue[len(a.queue)-1])
	if len(a.queue) == 2*lookahead {
		a.release(lookahead)
	}
}

// release passes the n earliest events on.
func (a *analysis) release(n int) {
	byTime := func(a, b event.Event) int { return cmp.Compare(a.At, b.At) }
	if !slices.IsSortedFunc(a.queue, byTime) {
		slices.SortStableFunc(a.queue, byTime)
	}
	for i := range a.queue[:n] {
		if e := &a.queue[i]; e.Rx != nil {
			a.builder.AddRx(e)
		}
		a.tracker.Add(&a.queue[i])
	}
	a.queue = slices.Delete(a.queue, 0, n)
}
