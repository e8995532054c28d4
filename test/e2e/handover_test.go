//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
	"epsfb/internal/wire/diameter"
)

// keepState leaves nothing outside the test's folder.
const keepState = "state: {dir: state, memory_dir: memory}\n"

func (s setup) withState() setup {
	s.more += "\n" + keepState
	return s
}

// handOver returns once the new program has answered.
func (p *process) handOver() {
	p.t.Helper()
	wantText(p.t, p.at.mustFetch(p.t, http.MethodPost, "/-/handover"), "handed over")
}

// reload runs `epsfb reload`, as the systemd unit does.
func (p *process) reload() (output string, ok bool) {
	p.t.Helper()
	path, _ := binary()
	out, err := exec.Command(path, "reload", "--pid", strconv.Itoa(p.cmd.Process.Pid)).CombinedOutput()
	return string(out), err == nil
}

func (p *process) editFile(path, from, to string) {
	p.t.Helper()
	text, err := os.ReadFile(path)
	if err != nil || !bytes.Contains(text, []byte(from)) {
		p.t.Fatalf("%s has no %q: %v", path, from, err)
	}
	writeFile(p.t, path, bytes.Replace(text, []byte(from), []byte(to), 1))
}

func (p *process) writeProgram(path string, contents []byte) {
	p.t.Helper()
	syscall.ForkLock.RLock() // a child of another test must not hold it open for writing
	defer syscall.ForkLock.RUnlock()
	_ = os.Remove(path) // it may be a link to the binary that all tests share
	equal(p.t, "error", os.WriteFile(path, contents, 0o700), nil)
}

func (p *process) cellsFile() string { return filepath.Join(p.dir, "cells.csv") }

func wantText(t *testing.T, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Fatalf("no %q in:\n%s", part, text)
	}
}

func TestAHandoverAtEveryStepOfACallChangesNothing(t *testing.T) {
	for name, s := range map[string]setup{
		"UDP": {}, "UDP with state": setup{}.withState(), "TCP": {access: "tcp", core: "tcp"},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProcess(t, s)
			c := p.call()
			aar := c.aar()
			p.handOver()
			c.inviteIsHeld()
			p.handOver()
			c.aaa(aar)
			p.coreGetsNothing()
			p.pcf.report(aar, nrCell, located)
			wantPANI(t, c.inviteArrives(), onNR)
			p.handOver()
			progress := c.progress()
			p.pcf.report(aar, lteCell, fellBack, located)
			p.handOver()
			c.campOn(lteCell)
			wantPANI(t, c.prack(progress), onLTE+marker)
			c.answer()
			p.handOver()
			p.pcf.report(aar, lteCell, located)
			p.af.expectNothing() // it never asked for a location
			p.handOver()
			wantPANI(t, c.request("BYE"), onLTE+marker)
			c.str()
			p.atRest()
			equal(t, "new links to the PCF", len(p.pcfLinks), 0)
			equal(t, "handovers", p.at.metric(t, "epsfb_handovers_total", `result="done"`), 6)
		})
	}
}

func TestClientModeUpdatesMediaAndEndsTheCallAfterAHandover(t *testing.T) {
	p := newProcess(t, client)
	c := p.call()
	own := c.releasedByOwnSession()
	p.handOver()
	c.progress()
	c.settledAAR(own)
	c.answer()
	p.handOver()
	c.putOnHold(own)
	p.handOver()
	p.pcf.Request(rxwire.AbortSession, own.Session(), own.Origin())
	p.pcf.expect("ASA")
	for _, end := range []*sipPeer{p.pcscf, p.core} {
		end.send(end.expect("BYE").Reply(200, ""))
	}
	p.pcf.ends(own)
	p.atRest()
}

// putOnHold makes a new offer, which must reach the PCF.
func (c *call) putOnHold(own *rxwire.Message) {
	c.t.Helper()
	c.exchange(c.caller.Request("UPDATE").SDP(voiceAt(nearIP, "a=sendonly")), sipwire.Voice(farMedia, 30000, "a=recvonly"))
	equalList(c.t, "streams", streams(c.settledAAR(own)), stream{1, 0, uplinkOnly})
}

func TestTheCANCELOfARewrittenINVITEMatchesItAfterAHandover(t *testing.T) {
	p := newProcess(t, setup{more: `dialplan: {preset: cn, routing_code: "1014454", rewrite: true}`})
	c := p.callFrom(sim.PaperPhone(sim.Fallback), "tel:110")
	c.releasedOnNR()
	equal(t, "the number was rewritten", c.arrived.URI != c.invite.URI, true)
	c.respond(180, "")
	p.handOver()
	c.cancel()
	c.fail(487)
}

func TestAMessageThatIsHalfSentOnTCPSurvivesAHandover(t *testing.T) {
	p := newProcess(t, setup{access: "tcp"})
	d := sim.NewPhone(1, sim.VoLTE).Dialog("halves", "sip:probe@"+p.core.Addr().String(), p.pcscf.Socket, p.outbound()...)
	whole := d.Request("OPTIONS").Bytes()
	equal(t, "error", p.pcscf.Send(whole[:100], p.at.access), nil)
	p.handOver()
	equal(t, "error", p.pcscf.Send(whole[100:], p.at.access), nil)
	p.core.expect("OPTIONS")
}

func TestReloadTakesWhatHasChangedAndKeepsTheSwitches(t *testing.T) {
	p := newProcess(t, setup{more: "bypass: false"})
	c := p.call()
	c.releasedOnNR()
	c.answer()
	out, _ := p.reload()
	wantText(t, out, "reloaded the map")

	p.at.mustFetch(t, http.MethodPost, "/-/rollout?percent=30")
	p.editFile(p.config, "psbc15.", "psbc16.")
	wantText(t, p.at.mustFetch(t, http.MethodPost, "/-/reload"), "the configuration file differs")
	wantText(t, p.at.mustFetch(t, http.MethodGet, "/"), "The configuration file differs")
	equal(t, "the file differs", p.at.metric(t, "epsfb_config_changed"), 1)
	wantPANI(t, c.request("INFO"), onNR)

	moved := lastingPort(t)
	p.editFile(p.config, p.at.http.String(), moved.String())
	p.at.http = moved
	out, _ = p.reload()
	wantText(t, out, "handed over")
	wantPANI(t, c.request("INFO"), strings.Replace(onNR, "psbc15.", "psbc16.", 1))
	equal(t, "the file differs", p.at.metric(t, "epsfb_config_changed"), 0)
	equal(t, "roll-out", p.at.metric(t, "epsfb_rollout_ratio"), 0.3)

	p.editFile(p.config, "bypass: false", "bypass: true")
	p.signal(syscall.SIGUSR2)
	eventually(t, "the file's new value counts", func() bool { return p.at.metric(t, "epsfb_bypass") == 1 })
	equal(t, "roll-out", p.at.metric(t, "epsfb_rollout_ratio"), 0.3)
}

func TestAFailedCheckLeavesTheSidecarAsItWasAndSaysWhy(t *testing.T) {
	install := func(contents string) func(*process) {
		return func(p *process) { p.writeProgram(p.program, []byte(contents)) }
	}
	built, _ := binary()
	for reason, spoil := range map[string]func(*process){
		"hold.timout": func(p *process) { p.editFile(p.config, "timeout", "timout") },
		"line 2":      func(p *process) { p.editFile(p.cellsFile(), "0xDE0575000", "five") },
		"shrank": func(p *process) {
			writeFile(p.t, p.cellsFile(), bytes.Join(bytes.SplitAfter(sim.CellMap(), []byte("\n"))[:3], nil))
		},
		"http.listen": func(p *process) {
			taken, err := net.Listen("tcp", "127.0.0.1:0")
			equal(p.t, "error", err, nil)
			p.t.Cleanup(func() { taken.Close() })
			p.editFile(p.config, p.at.http.String(), taken.Addr().String())
		},
		"cannot be run":            install("half a download"),
		"does not answer as epsfb": install("#!/bin/sh\n"),
		// This one passes the check, so the sidecar has stopped by the time that it fails.
		"cannot be executed": install("#!/bin/sh\nchmod 600 \"$0\"\nexec " + built + " \"$@\"\n"),
	} {
		t.Run(reason, func(t *testing.T) {
			p := newProcess(t, setup{})
			c := p.call()
			aar := c.authorize()
			c.inviteIsHeld()
			spoil(p)
			status, answer, _ := p.at.fetch(http.MethodPost, "/-/handover")
			equal(t, "status", status, http.StatusInternalServerError)
			wantText(t, answer, reason)
			wantText(t, p.at.mustFetch(t, http.MethodGet, "/"), reason)
			equal(t, "the last handover worked", p.at.metric(t, "epsfb_handover_last_successful"), 0)
			_, ok := p.reload()
			equal(t, "epsfb reload succeeds", ok, false)
			p.pcf.report(aar, nrCell, located)
			wantPANI(t, c.inviteArrives(), onNR)
		})
	}
}

func TestAReloadOfTheMapDuringTheCheckIsNotUndone(t *testing.T) {
	p := newProcess(t, setup{})
	c := p.call()
	c.releasedOnNR()
	c.answer()
	built, _ := binary()
	checked, goOn := filepath.Join(p.dir, "checked"), filepath.Join(p.dir, "go-on")
	p.writeProgram(p.program, fmt.Appendf(nil, `#!/bin/sh
[ "$1" = check ] || exec %[1]s "$@"
%[1]s "$@" || exit
touch %[2]s
for try in $(seq 600); do [ -e %[3]s ] && break; sleep 0.05; done
`, built, checked, goOn))
	p.signal(syscall.SIGUSR2)
	eventually(t, "the check has read the map", func() bool { _, err := os.Stat(checked); return err == nil })
	writeFile(t, p.cellsFile(), bytes.Replace(sim.CellMap(), []byte(",025,250"), []byte(",025,259"), 1))
	p.at.mustFetch(t, http.MethodPost, "/-/reload")
	writeFile(t, goOn, nil)
	eventually(t, "the handover", func() bool {
		_, metrics, _ := p.at.fetch(http.MethodGet, "/metrics")
		return strings.Contains(metrics, `epsfb_handovers_total{result="done"} 1`)
	})
	wantText(t, c.request("INFO").Get(sipwire.PANI), ".025.259.")
}

func TestTheCheckRunsAtALowerPriority(t *testing.T) {
	p := newProcess(t, setup{})
	// The priority is lowered just after the start, so the script waits a little for it. Its complaint is the answer.
	p.writeProgram(p.program, []byte(`#!/bin/sh
for try in $(seq 100); do [ "$(nice)" -ge 10 ] && echo "it gives way" >&2 && break; sleep 0.05; done
exit 1
`))
	_, answer, _ := p.at.fetch(http.MethodPost, "/-/handover")
	wantText(t, answer, "it gives way")
}

func TestReloadRunsANewBinaryInTheSameProcessAndLeaksNoFile(t *testing.T) {
	p := newProcess(t, setup{}.withState())
	proc := fmt.Sprintf("/proc/%d/", p.cmd.Process.Pid)
	openFiles := func() int {
		files, _ := os.ReadDir(proc + "fd")
		return len(files)
	}
	p.handOver()
	before := openFiles()

	old, err := os.ReadFile(p.program)
	equal(t, "error", err, nil)
	next := filepath.Join(p.dir, "next")
	p.writeProgram(next, old)
	equal(t, "error", os.Remove(p.program), nil)
	equal(t, "error", os.Symlink(next, p.program), nil)
	out, _ := p.reload()
	wantText(t, out, "handed over")
	running, _ := os.Readlink(proc + "exe")
	equal(t, "the process's program", running, next)
	p.handOver()
	eventually(t, "no more files are open than before", func() bool { return openFiles() <= before })
}

func TestStateDirCanBeSetMovedAndUnsetByAHandover(t *testing.T) {
	p := newProcess(t, setup{more: "# no state"})
	c := p.call()
	c.releasedOnNR()
	c.answer()
	p.editFile(p.config, "# no state", keepState)
	p.handOver()
	p.editFile(p.config, keepState, "state: {dir: other, memory_dir: elsewhere}")
	p.handOver()
	p.crashAndRestart()
	wantPANI(t, c.request("INFO"), onNR)

	p.editFile(p.config, "state: {dir: other, memory_dir: elsewhere}", "")
	p.handOver()
	wantPANI(t, c.request("INFO"), onNR)
	eventually(t, "the journal is off", func() bool { return p.at.metric(t, "epsfb_state_bytes") == 0 })
}

func TestAHandoverToAnotherSIPAddressIsRefusedWhileACallIsUp(t *testing.T) {
	p := newProcess(t, setup{}.withState())
	c := p.call()
	c.releasedOnNR()
	c.answer()
	p.crashAndRestart() // so that the call is one from the journal
	old, moved := p.at.core.String(), lastingPort(t).String()
	p.editFile(p.config, old, moved)
	output, ok := p.reload()
	equal(t, "the handover with a call up is done", ok, false)
	wantText(t, output, "gives up sip.core.listen="+old+", which would strand the calls in progress")

	p.editFile(p.config, moved, old)
	equal(t, "success after the refusal", p.at.metric(t, "epsfb_handover_last_successful"), 0)
	p.reload()
	equal(t, "success once the change is taken back", p.at.metric(t, "epsfb_handover_last_successful"), 1)
	wantPANI(t, c.request("BYE"), onNR)

	p.editFile(p.config, old, moved)
	output, ok = p.reload()
	equal(t, "the handover with no call up is done", ok, true)
	wantText(t, output, "still routed to the old one, sip.core.listen="+old)
	equal(t, "a warning with no change", strings.Contains(p.at.mustFetch(t, http.MethodPost, "/-/handover"), "warning"), false)
}

func TestAHandoverToSCTPIsRefusedOnAKernelWithoutIt(t *testing.T) {
	if diameter.CheckSCTP() == nil {
		t.Skip("this kernel has SCTP")
	}
	p := newProcess(t, setup{})
	p.editFile(p.config, "address:", "transport: sctp, address:")
	output, _ := p.reload()
	wantText(t, output, "goes on as it was: rx: this kernel has no SCTP")
	p.call().releasedOnNR()
}
