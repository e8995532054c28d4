//go:build linux

package lab

import (
	"bufio"
	"embed"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"text/template"
	"time"

	"epsfb/internal/sim"
)

//go:embed *.xml
var scenarioFiles embed.FS

var scenarios = template.Must(template.ParseFS(scenarioFiles, "*.xml"))

// Flow is a VoLTE call: INVITE, reliable 183, PRACK, 180, 200, ACK and BYE. The caller says that it is on NR in the
// INVITE, and on LTE from then on.
type Flow struct {
	// Proxied makes the caller write what a P-CSCF would have added. Otherwise it is a bare handset.
	Proxied bool
	// Handsets makes each call come from its phone's own address, which must be on loopback, and the port of Caller.
	Handsets bool
	// Claim is written at the end of the caller's P-Access-Network-Info in the INVITE.
	Claim string
	// Terminating makes the caller the core, and the callee the phone.
	Terminating bool
	// Path, if set, is the Route of a terminating INVITE. Without it that leads through the next hop to the P-CSCF.
	Path string
	// DialogHop, if set, takes the caller's requests after the 183. SIPp does not follow Route.
	DialogHop netip.AddrPort
	// Paging is the time that a called phone takes to send its first response. Zero is 300 ms.
	Paging time.Duration
	// StaysOnNR makes the caller say that it is on NR throughout.
	StaysOnNR bool
	// Move is the time from the 183 to the PRACK.
	Move time.Duration
	// Update, if set, is the time from the PRACK to an UPDATE with a new offer.
	Update time.Duration
	// Talk is the time from the ACK to the BYE.
	Talk time.Duration
	// ByeFromPCSCF makes the callee answer the BYE to the P-CSCF. SIPp ignores Via, and would answer to epsfb.
	ByeFromPCSCF bool
	// Established cuts the call to INVITE, 200 and ACK, and leaves it up.
	Established bool
	Ending      Ending
}

// Ending is how a call ends. The zero value is the caller's BYE.
type Ending string

// The other endings.
const (
	CalleeHangsUp Ending = "callee hangs up"
	Cancelled     Ending = "cancelled" // after the 180
	Busy          Ending = "busy"      // 486 after the 180
)

// Answered reports whether the callee sends 200 to the INVITE.
func (f Flow) Answered() bool { return f.Ending != Cancelled && f.Ending != Busy }

// CalleeHangsUp reports whether the callee sends the BYE.
func (f Flow) CalleeHangsUp() bool { return f.Ending == CalleeHangsUp }

// Cancelled reports whether the caller sends CANCEL.
func (f Flow) Cancelled() bool { return f.Ending == Cancelled }

// Calls is one run of SIPp at both ends.
type Calls struct {
	Flow
	Phones         []sim.Phone // one call each, in this order
	Caller, Callee netip.AddrPort
	NextHop        netip.AddrPort // takes every request of the caller
	Rate           int            // calls a second
	Limit          int            // calls at once; 0 is no limit
	// Hear is told of each step as it happens, from one goroutine for each end.
	Hear func(Step)
}

// Step is a message at one end. The caller tells of its INVITE and ACK, and of the 183 and the 200 to its BYE. The
// callee tells of each request but the ACK.
type Step struct {
	AtCallee bool
	Message  string // a method, or 183
	Number   string // the phone's
	PANI     string // as it was received; several values are joined by commas
}

// Run is Calls in progress.
type Run struct{ caller, callee *end }

type end struct {
	*Process
	heard chan struct{}
}

// Place starts the calls.
func (l *Lab) Place(c Calls) (*Run, error) {
	var phones strings.Builder
	phones.WriteString("SEQUENTIAL\n")
	for _, p := range c.Phones {
		host, family := p.Addr.Addr().String(), "IP4"
		if p.Addr.Addr().Is6() {
			host, family = "["+host+"]", "IP6"
		}
		fmt.Fprintf(&phones, "%s;%s;%d;%s %s;%s;%s\n", p.Number, host, p.Addr.Port(), family, p.Addr.Addr(), p.NR, p.LTE)
	}
	if err := l.Write("phones.csv", phones.String()); err != nil {
		return nil, err
	}
	callee, err := l.sipp(c, "callee.xml", c.Callee)
	if err != nil {
		return nil, err
	}
	if err := callee.AwaitUDP(c.Callee.Port()); err != nil {
		return nil, err
	}
	if c.Limit == 0 {
		c.Limit = len(c.Phones)
	}
	args := []string{"-r", strconv.Itoa(c.Rate), "-l", strconv.Itoa(c.Limit), c.NextHop.String()}
	if c.Handsets {
		args = append(args, "-t", "ui", "-ip_field", "1", "-max_socket", "512")
	}
	caller, err := l.sipp(c, "caller.xml", c.Caller, args...)
	return &Run{caller, callee}, err
}

// sipp starts one end. A message out of turn is dropped rather than fatal, since a proxy with several workers may
// reorder; a call fails when a message that it needs never comes.
func (l *Lab) sipp(c Calls, scenario string, local netip.AddrPort, more ...string) (*end, error) {
	var text strings.Builder
	if err := scenarios.ExecuteTemplate(&text, scenario, c.Flow); err != nil {
		return nil, err
	}
	if err := l.Write(scenario, text.String()); err != nil {
		return nil, err
	}
	steps, log, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd := exec.Command("sipp", append([]string{
		"-sf", scenario, "-inf", "phones.csv", "-m", strconv.Itoa(len(c.Phones)), "-nostdin",
		"-i", local.Addr().String(), "-p", strconv.Itoa(int(local.Port())), "-ci", "127.0.0.1", "-buff_size", "4194304",
		"-default_behaviors", "none", "-recv_timeout", "20000", "-deadcall_wait", "0", "-trace_logs", "-log_file", "/dev/fd/3",
	}, more...)...)
	cmd.ExtraFiles = []*os.File{log}
	p, err := l.start(cmd)
	if err != nil {
		steps.Close()
		return nil, err
	}
	e := &end{p, make(chan struct{})}
	go func() {
		defer close(e.heard)
		defer steps.Close()
		for lines := bufio.NewScanner(steps); lines.Scan(); {
			c.Hear(parseStep(lines.Text(), local == c.Callee))
		}
	}()
	return e, nil
}

// parseStep reads "MESSAGE|text with the number|P-Access-Network-Info header".
func parseStep(line string, atCallee bool) Step {
	message, rest, _ := strings.Cut(line, "|")
	number, header, _ := strings.Cut(rest, "|")
	number, _, _ = strings.Cut(number[max(0, strings.IndexByte(number, '+')):], "@")
	_, pani, _ := strings.Cut(header, ":")
	return Step{AtCallee: atCallee, Message: message, Number: number, PANI: strings.TrimSpace(pani)}
}

// Wait fails unless every call succeeds at both ends within the limit. Hear is not called after it returns.
func (r *Run) Wait(limit time.Duration) error {
	deadline := time.Now().Add(limit)
	var errs []error
	for _, e := range []*end{r.caller, r.callee} {
		if errs == nil {
			if err := e.Wait(max(time.Until(deadline), 100*time.Millisecond)); err != nil {
				errs = append(errs, fmt.Errorf("not every call succeeded: %w", err))
			}
		}
		e.Kill()
		<-e.heard
	}
	return errors.Join(errs...)
}
