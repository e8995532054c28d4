package sidecar

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/call"
	"epsfb/internal/config"
	"epsfb/internal/radio"
	"epsfb/rx"
)

// These tests force an interleaving by deciding a step and performing its output only later, as a goroutine does that
// loses its core between the two.

const patience = 20 * time.Second

// bench is a sidecar whose PCF is played through the engine, between a P-CSCF's and an S-CSCF's socket.
type bench struct {
	*Sidecar
	t            *testing.T
	pcscf, scscf net.PacketConn
}

func newBench(t *testing.T, rxSettings string) *bench {
	b := &bench{t: t}
	for _, conn := range []*net.PacketConn{&b.pcscf, &b.scscf} {
		var err error
		if *conn, err = net.ListenPacket("udp", "127.0.0.1:0"); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = (*conn).Close() })
	}
	mutePCF, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = mutePCF.Close() })

	dir := t.TempDir()
	for name, text := range map[string]string{
		"cells.csv": "rat,mcc,mnc,tac,cell_id,area_code,region_code\nnr,460,01,,,025,250\n",
		"epsfb.yaml": fmt.Sprintf(`
sip: {access: {listen: "127.0.0.1:0"}, core: {listen: "127.0.0.1:0", next_hop: %q}}
rx: {%s, origin_host: epsfb.test, origin_realm: test, peers: [{address: %q}]}
hold: {prack: 2s, timeout: 5s}
cellmap: {file: cells.csv}
pani: {sbc_domain: "{area_code}.test"}
http: {listen: "127.0.0.1:0"}
`, b.scscf.LocalAddr(), rxSettings, mutePCF.Addr()),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	cfg, err := config.Load(filepath.Join(dir, "epsfb.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	if b.Sidecar, err = Start(cfg, zap.NewNop()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		_ = b.Shutdown(ctx)
	})
	rxHandler{b.engine}.Reachable(true)
	return b
}

// request sends a request of the caller, whose PANI names that access.
func (b *bench) request(method string, cseq int, toTag, access string) {
	text := fmt.Sprintf("%[1]s sip:bob@%[5]s SIP/2.0\r\nVia: SIP/2.0/UDP %[4]s;branch=z9hG4bK%[2]d\r\nMax-Forwards: 70\r\n"+
		"From: <sip:alice@test>;tag=a\r\nTo: <sip:bob@test>%[3]s\r\nCall-ID: order\r\nCSeq: %[2]d %[1]s\r\n"+
		"P-Charging-Vector: icid-value=order\r\nP-Access-Network-Info: %[6]s\r\nContent-Length: 0\r\n\r\n",
		method, cseq, toTag, b.pcscf.LocalAddr(), b.scscf.LocalAddr(), access)
	if _, err := b.pcscf.WriteTo([]byte(text), net.UDPAddrFromAddrPort(b.AccessAddr())); err != nil {
		b.t.Fatal(err)
	}
}

// nextAtCore returns the method of the next request at the S-CSCF, apart from repeats of the INVITE.
func (b *bench) nextAtCore() string {
	_ = b.scscf.SetReadDeadline(time.Now().Add(patience))
	for buffer := make([]byte, 4096); ; {
		n, _, err := b.scscf.ReadFrom(buffer)
		if err != nil {
			b.t.Fatal(err)
		}
		if method, _, _ := strings.Cut(string(buffer[:n]), " "); method != "INVITE" {
			return method
		}
	}
}

func (b *bench) waitUntilHeld() {
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		held := 0
		b.engine.do(func(*call.Machine, call.Instant) { held = len(b.engine.held) })
		if held > 0 {
			return
		}
		if time.Now().After(deadline) {
			b.t.Fatal("nothing is held")
		}
	}
}

func (b *bench) report(cell string) func(*call.Machine, call.Instant) {
	location, err := radio.ParseCellID(cell)
	if err != nil {
		b.t.Fatal(err)
	}
	return func(m *call.Machine, now call.Instant) {
		m.Reported(now, &rx.Report{Session: "pcscf;1", Kind: rx.ReAuth, Location: location})
	}
}

func TestUPDATECannotOvertakeAPRACKThatAnotherGoroutineIsReleasing(t *testing.T) {
	b := newBench(t, `mode: proxy, listen: "127.0.0.1:0"`)
	rxHandler{b.engine}.Authorizing(rx.Authorization{Session: "pcscf;1", First: true, Audio: true, Binding: rx.Binding{ICID: "order"}})
	b.request("INVITE", 1, "", "3GPP-NR-TDD")
	b.waitUntilHeld()
	b.engine.do(b.report("46001DE0400DE0575000"))
	b.request("PRACK", 2, ";tag=b", "3GPP-E-UTRAN-FDD")
	b.waitUntilHeld()

	stalled := b.engine.decide(b.report("46001D80A599A41F"))
	defer b.engine.perform(stalled)
	b.request("UPDATE", 3, ";tag=b", "3GPP-E-UTRAN-FDD")
	if got := []string{b.nextAtCore(), b.nextAtCore()}; !slices.Equal(got, []string{"PRACK", "UPDATE"}) {
		t.Fatalf("the core got %v", got)
	}
}

// rxLog stands in for the Rx agent. Its test calls it on one goroutine.
type rxLog struct {
	requests []string
	during   func() // runs once, within the next request
}

func (l *rxLog) add(request string) {
	if during := l.during; during != nil {
		l.during = nil
		during()
	}
	l.requests = append(l.requests, request)
}

func (l *rxLog) Authorize(_ rx.SessionID, r rx.Request) { l.add("AAR " + r.Binding.ICID) }
func (l *rxLog) Terminate(rx.SessionID)                 { l.add("STR") }
func (l *rxLog) TerminateOrphan(rx.SessionID)           { l.add("orphan's STR") }

func (l *rxLog) want(t *testing.T, want ...string) {
	t.Helper()
	if !slices.Equal(l.requests, want) {
		t.Fatalf("Rx got %q, want %q", l.requests, want)
	}
}

// inviteStep is an INVITE in client mode, which opens a session, or with a status its failure, which ends that.
func inviteStep(name string, status int) func(*call.Machine, call.Instant) {
	return func(m *call.Machine, now call.Instant) {
		m.SIP(now, &call.Message{
			FromUE: status == 0, Method: call.INVITE, Status: status, CallID: name, FromTag: "a", Branch: name,
			UE: call.UE{ICID: name, Stated: netip.MustParseAddr("10.0.0.1")},
		})
	}
}

func newClientEngine(t *testing.T) (*engine, *rxLog) {
	e, log := newBench(t, "mode: client").engine, &rxLog{}
	e.ownRx = log
	return e, log
}

func TestSTRCannotOvertakeItsAARAndOtherCallsDoNotWaitForEither(t *testing.T) {
	e, log := newClientEngine(t)
	stalled := e.decide(inviteStep("a", 0))
	e.do(inviteStep("a", 486))
	log.want(t)
	e.do(inviteStep("b", 0))
	log.want(t, "AAR b")
	e.perform(stalled)
	log.want(t, "AAR b", "AAR a", "STR")
	if len(e.rxQueues) != 0 {
		t.Errorf("queues are left: %v", e.rxQueues)
	}
}

func TestStepTakenFromWithinAnRxRequestKeepsItsPlace(t *testing.T) {
	e, log := newClientEngine(t)
	log.during = func() { e.do(inviteStep("a", 486)) }
	e.do(inviteStep("a", 0))
	log.want(t, "AAR a", "STR")
}

func TestStopWaitsForTheOutputOfEveryStep(t *testing.T) {
	e, log := newClientEngine(t)
	stalled := e.decide(inviteStep("a", 0))
	time.AfterFunc(10*time.Millisecond, func() { e.perform(stalled) })
	e.stop()
	log.want(t, "AAR a")
}
