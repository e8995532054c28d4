package sipfwd

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"epsfb/internal/wire/quickio"
)

const overloadWait = 50 * time.Millisecond

// queueModel is a reader and its socket on a clock of their own. A call is ten messages, and a refused one is one.
type queueModel struct {
	shedder
	gauge           backlogGauge
	now, nextArrive time.Time
	room            int // messages that the socket holds
	queue           []time.Time
	dropped         uint32
	owed            float64
	worstWait       time.Duration
	worstShare      [2]float64
}

func newQueueModel(room int) *queueModel {
	q := &queueModel{now: time.Now(), room: room}
	q.wait, q.nextArrive = overloadWait, q.now
	return q
}

// run offers load, as a multiple of the capacity, to a reader that takes 200 µs for a message. In each tenth of a second
// the reader has the processor for the given share of the time.
func (q *queueModel) run(d time.Duration, load, processor float64) {
	const cost, slice = 200 * time.Microsecond, 100 * time.Millisecond
	q.worstWait, q.worstShare = 0, [2]float64{}
	for start := q.now; q.now.Sub(start) < d; q.now = q.now.Add(cost) {
		for ; !q.nextArrive.After(q.now); q.nextArrive = q.nextArrive.Add(time.Duration(float64(cost) / load)) {
			if q.owed += 1 - 0.9*q.share(Access, q.now); q.owed < 1 {
				continue
			}
			if q.owed--; len(q.queue) < q.room {
				q.queue = append(q.queue, q.nextArrive)
			} else {
				q.dropped++
			}
		}
		if len(q.queue) > 0 && float64(q.now.Sub(start)%slice) < processor*float64(slice) {
			q.gauge.note(&q.shedder, quickio.Arrival{At: q.queue[0], Dropped: q.dropped}, q.now)
			q.worstWait, q.queue = max(q.worstWait, q.now.Sub(q.queue[0])), q.queue[1:]
		}
		for side := range q.worstShare {
			q.worstShare[side] = max(q.worstShare[side], q.share(Side(side), q.now))
		}
	}
}

func TestStallsAndThrottlingBelowTheLimitRefuseNothing(t *testing.T) {
	for _, room := range []int{200, 1 << 20} {
		for _, stall := range []time.Duration{250 * time.Millisecond, 2 * time.Second, 10 * time.Second} {
			for _, load := range []float64{0.01, 0.3, 0.7} {
				q := newQueueModel(room)
				for range 3 {
					q.run(stall, load, 0)
					q.run(4*stall, load, 1)
					equal(t, fmt.Sprintf("share with room for %d, a stall of %v and load %v", room, stall, load), q.worstShare, [2]float64{})
				}
			}
		}
	}
	q := newQueueModel(1 << 20)
	q.run(time.Minute, 0.08, 0.1)
	equal(t, "share with a tenth of a processor", q.worstShare, [2]float64{})
}

func TestTwiceTheLimitIsShedAndRecoveryComesByItself(t *testing.T) {
	for _, room := range []int{200, 1 << 20} {
		for _, processor := range []float64{0.1, 1} {
			t.Run(fmt.Sprint("room ", room, " processor ", processor), func(t *testing.T) {
				q := newQueueModel(room)
				q.run(5*time.Second, 2*processor, processor)
				dropped := q.dropped
				q.run(time.Minute, 2*processor, processor)
				offered := time.Minute.Seconds() * 2 * processor * 5000
				t.Logf("worst wait %v, worst share %.2f, dropped %.2f%%", q.worstWait, q.worstShare, 100*float64(q.dropped-dropped)/offered)
				if q.worstWait > 400*time.Millisecond || float64(q.dropped-dropped) > offered/50 {
					t.Error("calls in progress suffer")
				}
				if q.worstShare[Access] == 0 || q.worstShare[Core] > 0 {
					t.Error("the wrong calls are refused")
				}
				q.run(10*time.Second, processor/2, processor)
				equal(t, "share afterwards", q.share(Access, q.now), 0)
			})
		}
	}
}

func TestCallsFromTheCoreAreRefusedOnlyIfRefusingTheOthersIsNotEnough(t *testing.T) {
	q := newQueueModel(1 << 20)
	q.run(5*time.Second, 15, 1)
	equal(t, "shares", q.worstShare, [2]float64{1, 1})
}

func TestUnderOverloadOnlyNewOrdinaryCallsGet503(t *testing.T) {
	for _, in := range []string{"UDP", "TCP"} {
		r := newRig(t, setup{in: in, options: func(o *Options, _ *rig) {
			o.OverloadWait, o.IsEmergency = time.Hour, func(uri string) bool { return uri == "tel:110" }
		}})
		setPressure := func(p pressure) {
			r.shedder.mu.Lock()
			defer r.shedder.mu.Unlock()
			r.shedder.peak, r.shedder.eases = p, time.Now().Add(time.Hour)
			r.shedder.active.Store(true)
		}
		setPressure(1)
		equal(t, "share", r.Stats().RefusedShare, 1)
		text := r.send("INVITE", "refused")
		refusal := r.caller.expect("503")
		equal(t, "Retry-After", refusal.value("Retry-After"), "")
		r.send("ACK", "refused", "To: "+refusal.value("To"))
		r.quiet()
		r.sawOnly()
		equal(t, "invite transactions", r.Stats().Undelivered, 0)

		for i, request := range []string{
			"INVITE " + sos, "INVITE tel:110", "INVITE tel:1 Resource-Priority: ets.0", "INVITE tel:1 Priority: psap-callback",
			"INVITE tel:1 " + tagged, "BYE tel:1 " + tagged, "REGISTER sip:ims.test",
		} {
			parts := strings.SplitN(request, " ", 3)
			r.caller.send(r.caller.request(parts[0], parts[1], fmt.Sprint(i), parts[2:]...))
			r.core.expect(parts[0])
		}
		r.caller.send(r.caller.request("OPTIONS", "sip:"+r.Addr(Access).String(), "ping"))
		r.caller.expect("200")

		setPressure(0)
		r.caller.send(text)
		r.caller.next().is("503") // the P-CSCF has sent this call around already
		r.send("INVITE", "admitted")
		r.core.expect("INVITE")
		r.counted(faultOverloaded, 2)
	}
}

func TestARealBacklogIsNoticed(t *testing.T) {
	for _, in := range []string{"UDP", "TCP"} {
		t.Run(in, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, setup{in: in, handle: func(*Message) { time.Sleep(2 * time.Millisecond) }, options: func(o *Options, _ *rig) {
				o.OverloadWait = overloadWait
			}})
			for i := 0; r.Stats().RefusedShare == 0; i++ {
				if i == cap(r.shown)/2 {
					t.Fatal("nothing is refused")
				}
				for j := range 4 {
					r.send("ACK", fmt.Sprint(i, "-", j), tagged)
				}
				time.Sleep(3 * time.Millisecond)
			}
		})
	}
}

func TestACallThatHasWaitedLongIsRefusedOnlyDuringAnOverload(t *testing.T) {
	p := newProxy(Options{OverloadWait: overloadWait}, nil)
	late := func(id byte) *Message {
		return &Message{arrived: time.Now().Add(-time.Second), envelope: envelope{proxy: p, method: "INVITE", id: transactionID{0xff, 0xff, id}}}
	}
	equal(t, "refused after a stall", p.shedder.refuses(late(1)), false)
	p.shedder.press(time.Now().Add(time.Hour), true)
	equal(t, "refused during an overload", p.shedder.refuses(late(2)), true)
	equal(t, "the copy of one that was let in is refused", p.shedder.refuses(late(1)), false)
}
