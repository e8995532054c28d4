//go:build linux

package e2e

import (
	"bytes"
	"compress/gzip"
	endian "encoding/binary"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
	"epsfb/internal/state/home"
)

// The files in testdata/state/format1 are what kill -9 would have left. Every later release must carry on from them, so they
// are never written again. A release that stores more can add a folder of its own with -write-state.
var writeState = flag.String("write-state", "", "add a stored state of this release to testdata/state, under this `name`")

// storedCalls is what the peers know of the two calls in a stored state.
type storedCalls struct {
	Answered                     *sipwire.Dialog // it fell back
	AnsweredSession, HeldSession string
	HeldCallID                   string
	Origin                       rxwire.Identity // of both sessions
}

// fixedProcess has not been started. It and its peers have the addresses that a stored state names.
func fixedProcess(t *testing.T, s setup, ip netip.Addr) *process {
	t.Helper()
	s.ip = ip
	at := func(port uint16) netip.AddrPort { return netip.AddrPortFrom(ip, port) }
	p := &process{bench: newPeers(t, s.withState())}
	var err error
	for port, peer := range map[uint16]*sipPeer{15060: p.pcscf, 15080: p.core} {
		peer.Socket, err = sipwire.ListenAt("udp", at(port), func(m *sipwire.Message, _ netip.AddrPort) { peer.inbox <- m })
		equal(t, "error", err, nil)
		t.Cleanup(peer.Close)
	}
	p.pcfServer, err = rxwire.Listen(at(13869), identity("pcf"),
		func(l *rxwire.Link) { p.pcfLinks <- l }, func(_ *rxwire.Link, m *rxwire.Message) { p.pcf.inbox <- m })
	equal(t, "error", err, nil)
	t.Cleanup(p.pcfServer.Close)
	p.at = addresses{at(15070), at(15072), at(13868), lastingPort(t)}
	p.config = p.setup.write(t, p.dir, p.at, p.pcfServer.Addr())
	p.program, err = binary()
	equal(t, "error", err, nil)
	return p
}

func TestCallsGoOnFromTheStoredStateOfEveryRelease(t *testing.T) {
	folders, _ := filepath.Glob("testdata/state/*")
	if *writeState != "" {
		folders = []string{filepath.Join("testdata/state", *writeState)}
	}
	equal(t, "there is a stored state", len(folders) > 0, true)
	for _, folder := range folders {
		t.Run(filepath.Base(folder), func(t *testing.T) { // one at a time, since the addresses are fixed
			for i, mode := range []string{"proxy", "client"} {
				t.Run(mode, func(t *testing.T) {
					p := fixedProcess(t, setup{client: mode == "client"}, netip.AddrFrom4([4]byte{127, 0, 14, byte(1 + i)}))
					if *writeState != "" {
						p.storeState(filepath.Join(folder, mode))
					} else {
						p.goOnFrom(filepath.Join(folder, mode))
					}
				})
			}
		})
	}
}

func (p *process) storeState(folder string) {
	p.start()
	answered, held := p.call(), p.callFrom(sim.NewPhone(1, sim.Fallback), mobile)
	var first, second *rxwire.Message
	if p.setup.client {
		answered, first = p.answeredInClientMode(fallBack)
		held.inviteIsHeld()
		second = held.ownAAR()
		p.pcf.accept(second)
	} else {
		first = answered.releasedOnNR()
		answered.progress()
		fallBack(answered, first)
		answered.answer()
		second = held.authorize()
		held.inviteIsHeld()
	}
	p.pcf.expectNothing()
	p.awaitLastGoodMap()
	equal(p.t, "error", os.MkdirAll(folder, 0o755), nil)
	for _, name := range []string{"journal", "cellmap.snapshot"} {
		contents, err := os.ReadFile(p.stateFile(name))
		equal(p.t, "error", err, nil)
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, _ = w.Write(contents)
		equal(p.t, "error", w.Close(), nil)
		writeFile(p.t, filepath.Join(folder, name+".gz"), packed.Bytes())
	}
	calls, _ := json.MarshalIndent(storedCalls{answered.caller, first.Session(), second.Session(), held.caller.CallID, first.Origin()}, "", "  ")
	writeFile(p.t, filepath.Join(folder, "calls.json"), calls)
}

func fallBack(c *call, aar *rxwire.Message) {
	c.pcf.report(aar, lteCell, fellBack, located)
	c.campOn(lteCell)
}

// unpackState lays the files out as if the sidecar had been killed just now.
func (p *process) unpackState(folder string) {
	const epochOffset, aliveOffset = 24, 32 // in the journal's header
	unzip := func(name string) []byte {
		packed, err := os.ReadFile(filepath.Join(folder, name+".gz"))
		equal(p.t, "error", err, nil)
		r, err := gzip.NewReader(bytes.NewReader(packed))
		equal(p.t, "error", err, nil)
		contents, err := io.ReadAll(r)
		equal(p.t, "error", err, nil)
		return contents
	}
	dir, err := home.Open(p.stateFile(""), filepath.Join(p.dir, "memory"))
	equal(p.t, "error", err, nil)
	defer dir.Close()
	file, err := dir.NewJournal()
	equal(p.t, "error", err, nil)
	defer file.Close()
	journal := unzip("journal")
	endian.LittleEndian.PutUint64(journal[epochOffset:], uint64(time.Now().UnixNano())-endian.LittleEndian.Uint64(journal[aliveOffset:]))
	writeFile(p.t, file.Name(), journal)
	writeFile(p.t, p.stateFile("cellmap.snapshot"), unzip("cellmap.snapshot"))
	m, err := dir.Map()
	equal(p.t, "error", err, nil)
	equal(p.t, "rows of the last good map", m.Rows(), 402)
}

func (p *process) goOnFrom(folder string) {
	var stored storedCalls
	text, _ := os.ReadFile(filepath.Join(folder, "calls.json"))
	equal(p.t, "error", json.Unmarshal(text, &stored), nil)
	p.unpackState(folder)
	p.start()
	if p.setup.client {
		p.pcscf.send(p.pcscf.expect("OPTIONS").Reply(500, ""))
	}

	c := p.call()
	p.serial, c.caller = 100, stored.Answered
	c.caller.Request("INVITE") // the CSeq goes on from there
	c.campOn(lteCell)
	if p.setup.client {
		c.exchange(c.caller.Request("UPDATE").SDP(voiceAt(nearIP, "a=sendonly")), sipwire.Voice(farMedia, 30000, "a=recvonly"))
		aar := c.ownAAR()
		equal(p.t, "session of the AAR", aar.Session(), stored.AnsweredSession)
		p.pcf.accept(aar)
		wantPANI(p.t, c.request("BYE"), clientLTE+marker)
		equal(p.t, "session of the STR", p.pcf.expect("STR").Session(), stored.AnsweredSession)
	} else {
		wantPANI(p.t, c.request("BYE"), onLTE+marker)
	}

	cell := sim.NewPhone(1, sim.Fallback).NR
	p.pcf.Request(rxwire.ReAuth, stored.HeldSession, stored.Origin, append(rxwire.Located(cell), rxwire.SpecificAction.Number(located))...)
	invite := p.core.expect("INVITE")
	equal(p.t, "Call-ID of the INVITE", invite.Get("Call-ID"), stored.HeldCallID)
	wantText(p.t, invite.Get(sipwire.PANI), fmt.Sprintf("=%s;network-provided;sbc-domain=psbc15.025.301.", cell))
	equal(p.t, "faults in the state", p.at.metric(p.t, "epsfb_state_errors_total"), 0)
}
