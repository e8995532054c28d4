package sipfwd

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"epsfb/internal/wire/quickio"
)

const overloadWait = 50 * time.Millisecond

// messageCost is what the reader of a queueModel takes for one message.
const messageCost = 200 * time.Microsecond

// callScript is when a call's later messages arrive, counted from when its INVITE is read. Even a refused call has the
// first few: its ACK, and its Rx session.
var callScript = [...]time.Duration{10, 40, 100, 300, 400, 900, 1000, 2000, 2100, 4000, 4050, 7000, 7050, 7100}

const refusedMessages = 3

// queueModel is a reader and its socket, on a clock of their own.
type queueModel struct {
	shedder
	gauge                      backlogGauge
	now                        time.Time
	tick                       int
	room                       int // messages that the socket holds
	queue                      []modelMessage
	coming                     map[int]int // messages by the tick of their arrival
	dropped                    uint32
	calls                      float64 // offered, and not yet arrived
	random                     *rand.Rand
	carried                    int
	worstWait                  time.Duration
	side                       Side // that the calls come from
	turnedAway, coreTurnedAway int  // the second counts the moments at which a call from the core would have been
}

type modelMessage struct {
	at     time.Time
	invite bool
}

func newQueueModel(room int) *queueModel {
	q := &queueModel{now: time.Now(), room: room, coming: map[int]int{}, random: rand.New(rand.NewPCG(1, 2))}
	q.wait = overloadWait
	return q
}

// run offers load, as a multiple of what a whole processor carries. In each tenth of a second the reader has the
// processor for the given share of the time.
func (q *queueModel) run(d time.Duration, load, processor float64) {
	const slice = 100 * time.Millisecond
	q.worstWait, q.carried, q.turnedAway, q.coreTurnedAway = 0, 0, 0, 0
	for start := q.now; q.now.Sub(start) < d; q.now, q.tick = q.now.Add(messageCost), q.tick+1 {
		for q.calls += load / float64(1+len(callScript)); q.calls >= 1; q.calls-- {
			q.arrive(true)
		}
		for range q.coming[q.tick] {
			q.arrive(false)
		}
		delete(q.coming, q.tick)
		if len(q.queue) > 0 && float64(q.now.Sub(start)%slice) < processor*float64(slice) {
			q.read()
		}
	}
}

func (q *queueModel) arrive(invite bool) {
	if len(q.queue) < q.room {
		q.queue = append(q.queue, modelMessage{q.now, invite})
	} else {
		q.dropped++
	}
}

func (q *queueModel) read() {
	m := q.queue[0]
	waited := q.now.Sub(m.at)
	q.gauge.note(&q.shedder, quickio.Arrival{At: m.at, Dropped: q.dropped}, q.now)
	q.worstWait, q.queue = max(q.worstWait, waited), q.queue[1:]
	if !m.invite {
		return
	}
	script := callScript[:refusedMessages]
	if q.admits(q.side, waited, q.now) {
		script, q.carried = callScript[:], q.carried+1
	} else {
		q.turnedAway++
	}
	if q.side == Access && !q.admits(Core, waited, q.now) {
		q.coreTurnedAway++
	}
	for _, after := range script {
		q.coming[q.tick+int(after*time.Millisecond/messageCost)+q.random.IntN(int(after)+1)]++
	}
}

func TestStallsAndThrottlingBelowTheLimitRefuseNothing(t *testing.T) {
	for _, room := range []int{200, 1 << 20} {
		for _, stall := range []time.Duration{250 * time.Millisecond, 2 * time.Second} {
			for _, load := range []float64{0.01, 0.3, 0.7} {
				q := newQueueModel(room)
				for range 3 {
					q.run(stall, load, 0)
					q.run(4*stall, load, 1)
					equal(t, fmt.Sprintf("refusals with room for %d, a stall of %v and load %v", room, stall, load), q.turnedAway, 0)
				}
			}
		}
	}
	q := newQueueModel(1 << 20)
	q.run(time.Minute, 0.08, 0.1)
	equal(t, "refusals with a tenth of a processor", q.turnedAway, 0)
}

func TestTwiceTheLimitIsShedAndRecoveryComesByItself(t *testing.T) {
	for _, room := range []int{200, 1 << 20} {
		for _, processor := range []float64{0.1, 1} {
			t.Run(fmt.Sprint("room ", room, " processor ", processor), func(t *testing.T) {
				q := newQueueModel(room)
				q.run(20*time.Second, 2*processor, processor)
				t.Logf("at first the worst wait is %v", q.worstWait)
				equal(t, "refusals of calls from the core at first", q.coreTurnedAway, 0)
				dropped := q.dropped
				q.run(time.Minute, 2*processor, processor)
				capacity := processor * float64(time.Minute/messageCost)
				lost, carried := float64(q.dropped-dropped)/capacity, float64(q.carried*(1+len(callScript)))/capacity
				t.Logf("then it is %v, %.3f of the messages are dropped, and %.2f of the limit is carried", q.worstWait, lost, carried)
				if q.worstWait > 500*time.Millisecond || lost > 0.02 {
					t.Error("calls in progress suffer")
				}
				if carried < 0.5 || q.coreTurnedAway > 0 { // the refusals cost so much that 0.64 is the most
					t.Error("too many calls are refused")
				}
				q.run(2*time.Second, processor/3, processor)
				q.run(5*time.Second, processor/3, processor)
				equal(t, "refusals once the load has fallen", q.turnedAway, 0)
				q.run(15*time.Second, 0.9*processor, processor)
				q.run(15*time.Second, 0.9*processor, processor)
				equal(t, "refusals when it is near the limit again", q.turnedAway, 0)
			})
		}
	}
}

func TestWhenTheProcessorComesBackSoDoAllCalls(t *testing.T) {
	q := newQueueModel(1 << 20)
	q.run(10*time.Second, 0.2, 1)
	q.run(3*time.Second, 0.2, 0.1)
	equal(t, "calls were refused", q.turnedAway > 0, true)
	q.run(15*time.Second, 0.2, 1)
	q.run(5*time.Second, 0.2, 1)
	equal(t, "refusals", q.turnedAway, 0)
}

func TestCallsFromTheCoreAreRefusedWhenNothingElseHelps(t *testing.T) {
	q := newQueueModel(1 << 20)
	q.side = Core
	q.run(time.Minute, 2, 1)
	if q.turnedAway == 0 || q.worstWait > 4*time.Second {
		t.Errorf("%d calls were refused, and the worst wait was %v", q.turnedAway, q.worstWait)
	}
}

func TestUnderOverloadOnlyNewOrdinaryCallsGet503(t *testing.T) {
	for _, in := range []string{"UDP", "TCP"} {
		r := newRig(t, setup{in: in, options: func(o *Options, _ *rig) {
			o.OverloadWait, o.IsEmergency = time.Hour, func(uri string) bool { return uri == "tel:110" }
		}})
		r.shedder.noteBacklog(time.Now().Add(time.Hour), true)
		text := r.send("INVITE", "refused")
		refusal := r.caller.expect("503")
		equal(t, "a share is reported", r.Stats().RefusedShare > 0, true)
		equal(t, "Retry-After", refusal.value("Retry-After"), "")
		r.send("ACK", "refused", "To: "+refusal.value("To"))
		r.quiet()
		r.sawOnly()
		equal(t, "invite transactions", r.Stats().Undelivered, 0)

		for i, request := range []string{
			"INVITE " + sos, "INVITE tel:110", "INVITE tel:1 Resource-Priority: ets.0", "INVITE tel:1 Priority: psap-callback",
			"INVITE tel:1 To: <" + sos + ".fire>", "INVITE tel:1 " + tagged, "BYE tel:1 " + tagged, "REGISTER sip:ims.test",
		} {
			parts := strings.SplitN(request, " ", 3)
			r.caller.send(r.caller.request(parts[0], parts[1], fmt.Sprint(i), parts[2:]...))
			r.core.expect(parts[0])
		}
		r.caller.send(r.caller.request("OPTIONS", "sip:"+r.Addr(Access).String(), "ping"))
		r.caller.expect("200")

		r.shedder.mu.Lock()
		r.shedder.limit = 0
		r.shedder.mu.Unlock()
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
					r.send("INVITE", fmt.Sprint(i, "-", j))
				}
				time.Sleep(3 * time.Millisecond)
			}
		})
	}
}

func TestTheCopyOfAnInviteThatWasLetInIsNotRefused(t *testing.T) {
	p := newProxy(Options{OverloadWait: overloadWait}, nil)
	late := func(id byte) *Message {
		return &Message{arrived: time.Now().Add(-time.Second), envelope: envelope{proxy: p, method: "INVITE", id: transactionID{id}}}
	}
	equal(t, "refused after a stall", p.shedder.refuses(late(1)), false)
	p.shedder.noteBacklog(time.Now(), true)
	equal(t, "refused during an overload", p.shedder.refuses(late(2)), true)
	equal(t, "the copy is refused", p.shedder.refuses(late(1)), false)
}

func TestACopyOfARefusedInviteIsRefusedAfterAHandoverToo(t *testing.T) {
	r := newRig(t, setup{journal: true, options: func(o *Options, _ *rig) { o.OverloadWait = time.Hour }})
	r.shedder.noteBacklog(time.Now().Add(time.Hour), true)
	text := r.send("INVITE", "refused")
	r.caller.expect("503")
	r.handOver(unchanged)
	r.caller.send(text)
	r.caller.next().is("503")
	r.send("INVITE", "admitted")
	r.core.expect("INVITE")
}

func TestAnOverloadJustAfterAHandoverCutsFromTheRateBeforeIt(t *testing.T) {
	r := newRig(t, setup{journal: true, options: func(o *Options, _ *rig) { o.OverloadWait = time.Hour }})
	now := time.Now()
	for range 1000 * int(rateMemory.Seconds()) {
		r.shedder.admits(Access, 0, now)
	}
	r.handOver(unchanged)
	r.shedder.noteBacklog(now, true)
	equal(t, "the limit", math.Round(r.shedder.limit), 600)
}

func TestAShortStandingWaitRefusesOnlyWhenItLasts(t *testing.T) {
	for _, c := range []struct {
		wait, lasts time.Duration
		want        bool
	}{
		{2 * overloadWait, 2 * time.Second, false}, {2 * overloadWait, 4 * time.Second, true},
		{4 * overloadWait, 400 * time.Millisecond, false}, {4 * overloadWait, time.Second, true},
	} {
		q := newQueueModel(0)
		for end := q.now.Add(c.lasts); q.now.Before(end); q.now = q.now.Add(time.Millisecond) {
			q.gauge.note(&q.shedder, quickio.Arrival{At: q.now.Add(-c.wait)}, q.now)
		}
		equal(t, fmt.Sprintf("refusing after a wait of %v for %v", c.wait, c.lasts), !q.admits(Access, c.wait, q.now), c.want)
	}
}

func TestTheCopyOfAnInviteWhoseResponseIsInABacklogIsNotRefused(t *testing.T) {
	p := newProxy(Options{OverloadWait: time.Hour}, nil)
	invite := &Message{arrived: time.Now(), envelope: envelope{proxy: p, method: "INVITE"}}
	p.shedder.noteBacklog(time.Now().Add(time.Hour), false)
	equal(t, "refused before the overload", p.shedder.refuses(invite), false)
	p.shedder.noteBacklog(time.Now().Add(time.Hour), true)
	equal(t, "the copy is refused", p.shedder.refuses(invite), false)
}

func TestTheCopyOfAnInviteFromJustBeforeAnOverloadIsNotRefused(t *testing.T) {
	p := newProxy(Options{OverloadWait: time.Hour, T1: time.Minute}, nil)
	invite := func(id byte) *Message {
		return &Message{arrived: time.Now(), envelope: envelope{proxy: p, method: "INVITE", id: transactionID{id}}}
	}
	equal(t, "refused while all is calm", p.shedder.refuses(invite(1)), false)
	p.shedder.noteBacklog(time.Now().Add(time.Hour), true)
	equal(t, "a new call is refused", p.shedder.refuses(invite(2)), true)
	equal(t, "the copy is refused", p.shedder.refuses(invite(1)), false)
}
