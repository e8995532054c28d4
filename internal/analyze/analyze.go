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
	"sync"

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

const (
	// The batches between the two goroutines hold as many events as one release takes, so that reading goes on meanwhile.
	batchSize = 512
	batches   = lookahead / batchSize
	// exampleMessages is how many SIP messages are kept whole for the page's ladder, when no call is asked for.
	exampleMessages = 10_000
)

// Options say how a capture is read.
type Options struct {
	report.Options
	// PCSCF lists the P-CSCF's addresses, with port 0 for every port. Without any they are found from the traffic.
	PCSCF []netip.AddrPort
	// Call picks a call for the ladder: by Call-ID, by ICID, or by its number in the capture.
	Call string
}

// Run reads the capture to its end. Packets are read on one goroutine, and calls are followed on another.
func Run(files *capture.Set, opts Options) (*report.Report, error) {
	a := &analysis{topology: calls.NewTopology(opts.PCSCF), builder: report.NewBuilder(opts.Options)}
	var lostCalls loss.Counts
	a.tracker = calls.NewTracker(a.topology, opts.picks, func(c *calls.Call) { a.builder.AddCall(c, opts.picks(c)) }, &lostCalls)

	full, empty := make(chan []event.Event, batches), make(chan []event.Event, batches)
	for range batches {
		empty <- make([]event.Event, 0, batchSize)
	}
	var following sync.WaitGroup
	following.Go(func() {
		for batch := range full {
			a.add(batch)
			empty <- batch[:0]
		}
		a.release(len(a.queue))
		a.tracker.Close()
	})
	found, err := read(files, opts.Call != "", empty, full)
	close(full)
	following.Wait()
	if err != nil {
		return nil, err
	}
	for cause, count := range lostCalls {
		found.Lost[cause] += count
	}
	found.Counts, found.PCSCF = a.tracker.Counts, a.topology.PCSCF()
	return a.builder.Report(found), nil
}

// read fills batches with the capture's events.
func read(files *capture.Set, wantsLadder bool, empty <-chan []event.Event, full chan<- []event.Event) (report.Source, error) {
	var found report.Source
	reader, batch := event.NewReader(&found.Lost), <-empty
	dissector := dissect.New(func(m *dissect.Message) {
		reader.Brief = !wantsLadder && reader.SIPMessages > exampleMessages
		if e, ok := reader.Read(m); ok {
			batch = append(batch, e)
		}
		if len(batch) == batchSize {
			full <- batch
			batch = <-empty
		}
	}, &found.Lost)
	err := files.Each(func(f capture.Frame) {
		found.Capture.Count(f.At)
		dissector.Frame(f)
	})
	dissector.Close()
	full <- batch
	found.Capture.SIPMessages, found.Capture.RxMessages, found.Warnings = reader.SIPMessages, reader.RxMessages, files.Warnings
	return found, err
}

func (o *Options) picks(c *calls.Call) bool {
	if o.Call == "" {
		return false
	}
	return slices.Contains(c.CallIDs, o.Call) || c.ICID == o.Call || strconv.Itoa(c.Number) == o.Call
}

// analysis follows the calls.
type analysis struct {
	topology *calls.Topology
	tracker  *calls.Tracker
	builder  *report.Builder
	queue    []event.Event
}

func (a *analysis) add(batch []event.Event) {
	for i := range batch {
		a.topology.Learn(&batch[i])
	}
	if a.queue = append(a.queue, batch...); len(a.queue) >= 2*lookahead {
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
