//go:build linux

package e2e

import (
	"bytes"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

func (p *process) stateFile(name string) string { return filepath.Join(p.dir, "state", name) }

func (p *process) awaitLastGoodMap() {
	p.t.Helper()
	eventually(p.t, "the map is kept", func() bool {
		_, err := os.Stat(p.stateFile("cellmap.snapshot"))
		return err == nil
	})
}

func TestWithStateACrashAtEveryStepOfACallLosesNothing(t *testing.T) {
	p := newProcess(t, setup{}.withState())
	c := p.call()
	aar := c.authorize()
	c.inviteIsHeld()
	p.crashAndRestart()
	p.coreGetsNothing()
	p.pcf.report(aar, nrCell, located)
	wantPANI(t, p.core.expect("INVITE"), onNR)
	clear(p.core.seen)
	p.crashAndRestart() // before the core has responded
	wantPANI(t, c.inviteArrives(), onNR)
	progress := c.progress()
	p.pcf.report(aar, lteCell, fellBack, located)
	p.crashAndRestart()
	c.campOn(lteCell)
	wantPANI(t, c.prack(progress), onLTE+marker)
	c.answer()
	p.at.mustFetch(t, http.MethodPost, "/-/rollout?percent=30")
	p.crashAndRestart()
	equal(t, "roll-out", p.at.metric(t, "epsfb_rollout_ratio"), 0.3)
	p.af.expectNothing()
	p.pcf.report(aar, lteCell, located)
	p.af.expectNothing() // it never asked for a location
	wantPANI(t, c.request("BYE"), onLTE+marker)
	c.str()
	p.atRest()
}

// answeredInClientMode returns the call and its first AAR. The steps come before the answer.
func (p *process) answeredInClientMode(steps ...func(*call, *rxwire.Message)) (*call, *rxwire.Message) {
	c := p.call()
	own := c.releasedByOwnSession()
	c.progress()
	c.settledAAR(own)
	for _, step := range steps {
		step(c, own)
	}
	c.answer()
	p.pcf.expectNothing()
	return c, own
}

func TestAReleasedINVITEAndItsCANCELKeepTheirAreaOverAReloadAndACrash(t *testing.T) {
	p := newProcess(t, setup{more: rewritingPlan}.withState())
	c := p.dial("tel:110")
	aar := c.authorize()
	c.inviteIsHeld()
	p.pcf.report(aar, nrCell, located)
	first := p.core.expect("INVITE")
	writeFile(t, p.cellsFile(), bytes.Replace(sim.CellMap(), []byte(",025,250"), []byte(",025,259"), 1))
	p.at.mustFetch(t, http.MethodPost, "/-/reload")
	p.crashAndRestart()
	p.core.send(first.Reply(100, ""))
	p.pcscf.send(c.invite.Cancel())
	// An INVITE that differed from the first would come before it, and would not be passed over as a copy.
	equal(t, "the URI of the CANCEL", p.core.expect("CANCEL").URI, first.URI)
}

func TestTheCopyOfAnINVITEThatWasNeverHeldKeepsItsNumberOverAReloadAndACrash(t *testing.T) {
	p := newProcess(t, setup{more: rewritingPlan}.withState())
	c := p.dial("tel:110")
	p.pcf.report(c.authorize(), nrCell, located)
	p.pcscf.send(c.invite)
	first := p.core.expect("INVITE")
	writeFile(t, p.cellsFile(), bytes.Replace(sim.CellMap(), []byte(",025,250"), []byte(",025,259"), 1))
	p.at.mustFetch(t, http.MethodPost, "/-/reload")
	p.crashAndRestart()
	clear(p.core.seen)
	p.pcscf.send(c.invite)
	equal(t, "the URI of the copy", p.core.expect("INVITE").URI, first.URI)
}

func TestASessionThatComesAfterThe183AndACrashIsBelieved(t *testing.T) {
	p := newProcess(t, setup{hold: "timeout: 100ms, emergency_timeout: 100ms, aar_wait: 9s"}.withState())
	c := p.call()
	c.inviteIsHeld()
	c.inviteArrives()
	progress := c.progress()
	p.crashAndRestart()
	aar := c.aarWith(c.subscriber(), rxwire.Voice())
	c.aaa(aar)
	p.pcf.report(aar, lteCell, fellBack, located)
	c.pani = []string{"3GPP-E-UTRAN-TDD"}
	wantText(t, c.prack(progress).Get(sipwire.PANI), "eps-fallback=1")
}

func TestWithStateClientModeUpdatesMediaAfterACrash(t *testing.T) {
	p := newProcess(t, client.withState())
	c, own := p.answeredInClientMode()
	p.crashAndRestart()
	p.pcscf.send(p.pcscf.expect("OPTIONS").Reply(500, ""))
	c.putOnHold(own)
	c.request("BYE")
	p.pcf.ends(own)
	p.atRest()
}

func TestAnUpdateAndAnSTRThatACrashLeftUnansweredAreSentAgain(t *testing.T) {
	p := newProcess(t, client.withState())
	c := p.call()
	own := c.releasedByOwnSession()
	c.progress()
	lost := c.ownAAR()
	p.kill()
	p.startOwingThePCF()
	again := c.settledAAR(own)
	equal(t, "media of the second update", slices.Equal(streams(again), streams(lost)), true)
	c.answer()
	c.request("BYE")
	p.pcf.expect("STR")
	p.kill()
	p.startOwingThePCF()
	p.pcf.ends(own)
	p.atRest()
}

func TestASessionWhoseBYEWentAroundADeadSidecarIsEnded(t *testing.T) {
	p := newProcess(t, client.withState())
	_, own := p.answeredInClientMode()
	p.crashAndRestart()
	p.pcscf.send(p.pcscf.expect("OPTIONS").Reply(481, ""))
	p.pcf.ends(own)
	p.atRest()
}

func TestAfterALongDowntimeTheStoredLocationIsNotUsed(t *testing.T) {
	p := newProcess(t, setup{more: "state: {dir: state, memory_dir: memory, max_age: 1s}"})
	c := p.call()
	c.releasedOnNR()
	c.answer()
	p.crash(func() { time.Sleep(1100 * time.Millisecond) })
	wantPANI(t, c.request("INFO"), ownNR, pcscfNR)
	equal(t, "old state", p.at.metric(t, "epsfb_state_errors_total", `kind="old"`), 1)
}

func TestTheLastGoodMapServesWhenTheFilesAreBadAtStart(t *testing.T) {
	for name, spoil := range map[string]func(*process){
		"bad":     func(p *process) { p.editFile(p.cellsFile(), "0xDE0575000", "five") },
		"missing": func(p *process) { os.Remove(p.cellsFile()) },
		"shrunken": func(p *process) {
			writeFile(p.t, p.cellsFile(), []byte("rat,mcc,mnc,tac,cell_id,area_code,region_code\nNR,460,01,0xDE0400,0xDE0575000,025,999\n"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProcess(t, setup{}.withState())
			p.awaitLastGoodMap()
			p.crash(func() { spoil(p) })
			equal(t, "the last reload worked", p.at.metric(t, "epsfb_cellmap_last_reload_successful"), 0)
			p.call().releasedOnNR()
		})
	}
}

func TestTheMapOfAHandoverBecomesTheLastGoodOne(t *testing.T) {
	p := newProcess(t, setup{}.withState())
	c := p.call()
	c.releasedOnNR()
	c.answer()
	p.awaitLastGoodMap()
	if err := os.Remove(p.stateFile("cellmap.snapshot")); err != nil {
		t.Fatal(err)
	}
	writeFile(t, p.cellsFile(), bytes.Replace(sim.CellMap(), []byte(",025,250"), []byte(",025,259"), 1))
	p.handOver()
	p.awaitLastGoodMap()
	p.crash(func() { writeFile(t, p.cellsFile(), []byte("junk")) })
	wantText(t, c.request("INFO").Get("P-Access-Network-Info"), ".025.259.")
}

func TestAGoodMapThatCameWhileTheSidecarWasDownServesTheFirstCall(t *testing.T) {
	p := newProcess(t, setup{}.withState())
	c := p.call()
	c.releasedOnNR()
	c.answer()
	p.awaitLastGoodMap()
	p.crash(func() {
		writeFile(t, p.cellsFile(), bytes.Replace(sim.CellMap(), []byte(",025,250"), []byte(",025,259"), 1))
	})
	wantText(t, c.request("INFO").Get("P-Access-Network-Info"), ".025.259.")
}

func TestBadStateIsCountedAndStopsNeitherTheStartNorACall(t *testing.T) {
	overwrite := func(name string) func(*process) {
		return func(p *process) { writeFile(p.t, p.stateFile(name), bytes.Repeat([]byte("junk"), 5000)) }
	}
	for name, c := range map[string]struct {
		spoil func(*process)
		kind  string
		kept  float64
	}{
		"a damaged journal":     {overwrite("journal"), "damaged", 1},
		"a damaged map":         {overwrite("cellmap.snapshot"), "damaged", 1},
		"another sidecar's":     {func(p *process) { p.editFile(p.config, "origin_host: epsfb.", "origin_host: other.") }, "foreign", 1},
		"a map for all to edit": {func(p *process) { _ = os.Chmod(p.stateFile("cellmap.snapshot"), 0o666) }, "foreign", 1},
		"a map of last year": {func(p *process) {
			_ = os.Chtimes(p.stateFile("cellmap.snapshot"), time.Time{}, time.Now().AddDate(-1, 0, 0))
		}, "old", 1},
		"a directory in use": {func(p *process) {
			dir, _ := os.Open(p.stateFile(""))
			p.t.Cleanup(func() { dir.Close() })
			equal(p.t, "error", syscall.Flock(int(dir.Fd()), syscall.LOCK_EX), nil)
		}, "foreign", 0},
		"no place for the directory": {func(p *process) { p.editFile(p.config, "dir: state", "dir: cells.csv/state") }, "unwritable", 0},
		"no place for the journal":   {func(p *process) { p.editFile(p.config, "memory_dir: memory", "memory_dir: cells.csv/x") }, "unwritable", 0},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProcess(t, setup{}.withState())
			p.awaitLastGoodMap()
			p.crash(func() { c.spoil(p) })
			equal(t, "faults", p.at.metric(t, "epsfb_state_errors_total", `kind="`+c.kind+`"`), 1)
			equal(t, "calls are kept", p.at.metric(t, "epsfb_state_kept"), c.kept)
			call := p.call()
			call.releasedOnNR()
			call.answer()
			p.handOver()
			wantPANI(t, call.request("BYE"), onNR)
		})
	}
}

func TestStateThatIsRemovedWhileInUseIsMadeAnew(t *testing.T) {
	for _, removed := range []string{"state", "memory"} {
		t.Run(removed, func(t *testing.T) {
			p := newProcess(t, setup{}.withState())
			c := p.call()
			c.releasedOnNR()
			c.answer()
			p.awaitLastGoodMap()
			equal(t, "error", os.Rename(filepath.Join(p.dir, removed), filepath.Join(p.dir, "gone")), nil)
			eventually(t, "the journal is back", func() bool {
				info, err := os.Stat(p.stateFile("journal"))
				return err == nil && info.Size() > 0
			})
			p.awaitLastGoodMap()
			wantPANI(t, c.request("INFO"), onNR)
			equal(t, "faults", p.at.metric(t, "epsfb_state_errors_total", `kind="damaged"`), 1)
			p.handOver() // which waits for the copy to end
			p.crash(func() { os.Remove(p.cellsFile()) })
			wantPANI(t, c.request("BYE"), onNR)
		})
	}
}

func TestACopyOfStateDirLeavesTheCallsOfARestartingSidecarAlone(t *testing.T) {
	p := newProcess(t, setup{}.withState())
	c := p.call()
	c.releasedOnNR()
	c.answer()
	p.awaitLastGoodMap()
	p.crash(func() { // another sidecar starts from the copy
		equal(t, "error", os.CopyFS(filepath.Join(p.dir, "copy"), os.DirFS(p.stateFile(""))), nil)
		p.editFile(p.config, "dir: state", "dir: copy")
		p.editFile(p.config, "origin_host: epsfb.", "origin_host: other.")
	})
	equal(t, "faults of the copy", p.at.metric(t, "epsfb_state_errors_total", `kind="foreign"`), 1)
	equal(t, "the copy keeps its own calls", p.at.metric(t, "epsfb_state_kept"), 1)
	p.crash(func() {
		p.editFile(p.config, "dir: copy", "dir: state")
		p.editFile(p.config, "origin_host: other.", "origin_host: epsfb.")
	})
	wantPANI(t, c.request("BYE"), onNR)
}

func TestStateIsPrivateAndAStopWithNoCallLeavesNoJournal(t *testing.T) {
	p := newProcess(t, setup{}.withState())
	p.awaitLastGoodMap()
	for name, want := range map[string]fs.FileMode{"": 0o700, "journal": 0o600, "cellmap.snapshot": 0o600} {
		info, err := os.Stat(p.stateFile(name))
		equal(t, "error", err, nil)
		equal(t, "mode of "+name, info.Mode().Perm(), want)
	}
	p.at.mustFetch(t, http.MethodPost, "/-/bypass?on=true")
	p.signal(syscall.SIGTERM)
	equal(t, "exit", receive(t, p.exited, "exit"), nil)
	left, _ := os.ReadDir(filepath.Join(p.dir, "memory"))
	equal(t, "files in memory_dir", len(left), 0)
	p.start()
	equal(t, "bypass", p.at.metric(t, "epsfb_bypass"), 0)
}

func TestWithStateACallKeepsItsLocationOverAStopAndAStart(t *testing.T) {
	p := newProcess(t, setup{}.withState())
	c := p.call()
	c.releasedOnNR()
	c.answer()
	p.signal(syscall.SIGTERM)
	equal(t, "exit", receive(t, p.exited, "exit"), nil)
	p.start()
	wantPANI(t, c.request("BYE"), onNR)
}
