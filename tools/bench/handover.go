//go:build linux

package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"log"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"epsfb/internal/sim"
	"epsfb/internal/sim/sipwire"
	"epsfb/test/lab"
)

const (
	maxHandoverWait = 250 // ms
	maxStart        = 300 // ms
)

// handoverOf returns the part that hands a loaded sidecar over, and with state also kills it and spoils its map.
func handoverOf(contenders ...*contender) part {
	return func(o *options, r *report) error {
		waits, starts := figure{}, figure{}
		var errs []error
		for _, c := range contenders {
			loaded := *c
			loaded.move, loaded.sidecar.Rows = sim.PaperDelays().Fallback, o.rows
			errs = append(errs, withBed(&loaded, func(b *bed) error {
				l := load{calls: o.up, rate: 2 * o.rate, established: true}
				if c.sidecar.Client { // at the full rate, a garbage collection can overload two shared cores even without a handover
					l.rate = max(o.rate*2/3, 1)
				}
				log.Printf("%s: placing %d calls that stay up, which takes %v", c.name, l.calls, l.duration())
				if _, err := b.place(l); err != nil {
					return err
				}
				err := o.repeat(c, waits, "longest wait", func() (time.Duration, error) { return b.handOver(o.rate) })
				if err != nil || !c.sidecar.State {
					return err
				}
				return o.repeat(c, starts, "serving after", b.crashWithBadMap)
			}))
			r.neverOver("Longest wait in a handover, ms: "+c.name, waits[c], maxHandoverWait)
			if c.sidecar.State {
				r.neverOver("Start from the last good map after kill -9, ms: "+c.name, starts[c], maxStart)
			}
		}
		r.linef("\nHandovers with a map of %d rows and %d calls up, while %d more come each second, or half as many in client mode", o.rows, o.up, o.rate)
		return errors.Join(errs...)
	}
}

func (o *options) repeat(c *contender, f figure, what string, measure func() (time.Duration, error)) error {
	for run := range o.runs {
		d, err := measure()
		if err != nil {
			return err
		}
		log.Printf("run %d, %s: %s %v", run+1, c.name, what, d.Round(time.Millisecond))
		f.add(c, run, d.Seconds()*1000)
	}
	return nil
}

// handOver returns the longest that a ping waited. It fails if a ping, a call or the Rx link is lost.
func (b *bed) handOver(rate int) (time.Duration, error) {
	pings, err := startPings()
	if err != nil {
		return 0, err
	}
	done := make(chan error, 1)
	go func() {
		out, err := lab.Output(sidecarBinary(), "reload", "--handover", "--pid", strconv.Itoa(b.processes[0].Group()))
		log.Print("  ", out)
		done <- err
	}()
	l := load{calls: 4 * rate, rate: rate, established: true} // the count of the P-CSCF's answers needs one kind of call
	if b.sidecar.Client {                                     // whole calls, so that each run has as many up, and long enough to outlast the preparation
		l = load{calls: 10 * rate, rate: max(rate/2, 1)}
	}
	for len(done) == 0 && err == nil {
		_, err = b.place(l)
	}
	longest, _, lost := pings.stop()
	if err := errors.Join(err, <-done, b.awaitCalls()); err != nil {
		return 0, err
	}
	if links := b.pcf.LinksOpened(); lost > 0 || links != 1 {
		return 0, fmt.Errorf("%d pings were lost, and the PCF has had %d links", lost, links)
	}
	return longest, nil
}

// crashWithBadMap returns the time from the start of the next process to its first answer.
func (b *bed) crashWithBadMap() (time.Duration, error) {
	snapshot := b.lab.Path(filepath.Join("state", "cellmap.snapshot"))
	if err := b.processes[0].Await("the last good map", func() bool { _, err := os.Stat(snapshot); return err == nil }); err != nil {
		return 0, err
	}
	b.processes[0].Kill()
	if err := b.lab.Write("cells.csv", "not a map\n"); err != nil {
		return 0, err
	}
	pings, err := startPings()
	if err != nil {
		return 0, err
	}
	began := time.Now()
	p, err := b.lab.Sidecar(sidecarBinary(), "epsfb.yaml")
	if err == nil {
		b.processes[0] = p
		err = b.awaitCalls()
	}
	_, first, _ := pings.stop()
	if first.IsZero() {
		err = errors.Join(err, errors.New("no ping was answered"))
	}
	return first.Sub(began), err
}

// awaitCalls waits until all is restored. The two are awaited in turn, since together they can take longer than Await waits.
func (b *bed) awaitCalls() error {
	for _, metric := range []string{"epsfb_calls_active", "epsfb_rx_sessions_active"} {
		err := b.processes[0].Await(fmt.Sprint(metric, " to be ", b.leftUp), func() bool {
			values, err := lab.Metrics(metric)
			return err == nil && values[0] == float64(b.leftUp)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// writeMap writes the simulator's map, and so many more cells of another network.
func writeMap(path string, rows int) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	w := bufio.NewWriter(file)
	_, _ = w.Write(sim.CellMap()) // Flush reports it
	for i := range rows {
		fmt.Fprintf(w, "NR,460,11,%d,%d,0%d,%d\n", 1+i/200, 4096+i, 510+i/200%20, 100+i/200%300)
	}
	return errors.Join(w.Flush(), file.Close())
}

// pings sends the sidecar an OPTIONS every millisecond, and repeats none.
type pings struct {
	socket   *sipwire.Socket
	stopping chan struct{}
	sending  sync.WaitGroup

	mu          sync.Mutex
	sent        map[string]time.Time // by Call-ID, until the answer
	longest     time.Duration
	firstAnswer time.Time
}

func startPings() (p *pings, err error) {
	p = &pings{stopping: make(chan struct{}), sent: map[string]time.Time{}}
	if p.socket, err = sipwire.Listen("udp", lab.Access.Addr(), p.hear); err != nil {
		return nil, err
	}
	p.sending.Go(func() {
		ticker := time.NewTicker(time.Millisecond)
		defer ticker.Stop()
		for serial := 0; ; serial++ {
			select {
			case <-ticker.C:
				p.send("ping-" + strconv.Itoa(serial))
			case <-p.stopping:
				return
			}
		}
	})
	return p, nil
}

func (p *pings) send(callID string) {
	target := "sip:" + lab.Access.String()
	dialog := sipwire.Dialog{CallID: callID, Local: "<sip:bench@" + lab.Realm + ">;tag=1", Remote: "<" + target + ">", Target: target, Vias: []string{p.socket.Via()}}
	p.mu.Lock()
	p.sent[callID] = time.Now()
	p.mu.Unlock()
	_ = p.socket.Send(dialog.Request("OPTIONS").Bytes(), lab.Access) // it then counts as lost
}

func (p *pings) hear(m *sipwire.Message, _ netip.AddrPort) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if sent, ok := p.sent[m.Get("Call-ID")]; ok {
		p.longest, p.firstAnswer = max(p.longest, time.Since(sent)), cmp.Or(p.firstAnswer, time.Now())
		delete(p.sent, m.Get("Call-ID"))
	}
}

func (p *pings) stop() (longest time.Duration, firstAnswer time.Time, lost int) {
	close(p.stopping)
	p.sending.Wait()
	time.Sleep(2 * maxHandoverWait * time.Millisecond)
	p.socket.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.longest, p.firstAnswer, len(p.sent)
}
