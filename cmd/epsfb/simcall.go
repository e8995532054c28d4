package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"
	"time"

	"epsfb/internal/sim"
)

// simCall is one call through a sidecar that is already running.
type simCall struct {
	network    sim.Options
	call       sim.Call
	access, rx netip.AddrPort // the sidecar's; rx is zero for a P-CSCF without Rx
	wait       time.Duration
}

var (
	simPCSCFs = map[string]sim.Call{
		"passes": {Authorize: sim.BeforeInvite}, "holds": {Hold: true}, "on-answer": {Authorize: sim.OnAnswer}, "no-rx": {Authorize: sim.Never},
	}
	// dialable has no character that could end a request line or the angle brackets of To.
	dialable = regexp.MustCompile(`^(tel|sips?|urn):[!#-;=?-~]+$`)
)

func simCallCommand(args []string, stdout, _ io.Writer) error {
	c, err := simCallOptions(args, stdout)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	network, err := sim.Start(c.network)
	if err != nil {
		return fmt.Errorf("listen as the S-CSCF (--scscf): %w", err)
	}
	defer network.Close()
	if err := c.connect(ctx, network); err != nil {
		return err
	}
	done := make(chan sim.Result, 1)
	network.Place(c.call, func(r sim.Result) { done <- r })
	select {
	case <-ctx.Done():
		return errors.New("the call was interrupted")
	case result := <-done:
		network.Disconnect(time.Second)
		return c.report(result, stdout)
	}
}

func simCallOptions(args []string, stdout io.Writer) (simCall, error) {
	flags := newFlagSet(stdout, help{
		name:     "sim call",
		synopsis: "[flags]",
		about: "Place one call through a running sidecar, and print its ladder and the P-Access-Network-Info that reached the core.\n" +
			"It plays the phone, the P-CSCF and the S-CSCF, over UDP. The sidecar needs a PCF, such as \"epsfb sim pcf\" with the\n" +
			"same --phone, cells and --fallback. The defaults fit the sample configuration.",
		example: "epsfb sim call\nepsfb sim call --pcscf holds --dial tel:110",
	})
	c := simCall{network: sim.Options{Delays: sim.PaperDelays(), NoPCF: true}}
	flags.TextVar(&c.access, "access", netip.MustParseAddrPort("127.0.0.1:5070"), "the `address` in the sidecar's sip.access.listen")
	flags.TextVar(&c.rx, "rx", netip.MustParseAddrPort("127.0.0.1:3868"), "the `address` in the sidecar's rx.listen")
	flags.TextVar(&c.network.Core, "scscf", netip.MustParseAddrPort("127.0.0.1:5080"), "the `address` to listen on, which is the sidecar's sip.core.next_hop")
	pcscf := flags.String("pcscf", "passes", "the `kind` of P-CSCF: passes (the INVITE on), holds (it for a location), on-answer (sends\n"+
		"\tits AAR then) or no-rx (for client mode)")
	dial := flags.String("dial", "tel:12315;phone-context="+sim.Realm, "the `URI` to call")
	flags.DurationVar(&c.wait, "wait", 10*time.Second, "the `time` to wait for the sidecar's Rx port and its link to the PCF")
	readPhone := phoneFlags(flags)
	sim.DelayFlag(flags.FlagSet, &c.network.Delays.Fallback, "fallback", "first AAR with voice to the phone being on LTE")
	sim.DelayFlag(flags.FlagSet, &c.network.Delays.Progress, "progress", "INVITE at the core to 183")
	sim.DelayFlag(flags.FlagSet, &c.network.Delays.Talk, "talk", "ACK to BYE")
	_, err := flags.parse(args)
	if err != nil {
		return c, err
	}

	var known bool
	switch c.call, known = simPCSCFs[*pcscf]; {
	case !known:
		return c, flags.usageErrorf("--pcscf is %q, but must be passes, holds, on-answer or no-rx", *pcscf)
	case !dialable.MatchString(*dial):
		return c, flags.usageErrorf("--dial is %q, but must be a tel, sip or urn URI, such as tel:110", *dial)
	case !c.access.IsValid(), !c.rx.IsValid(), !c.network.Core.IsValid():
		return c, flags.usageErrorf("--access, --rx and --scscf cannot be empty")
	case c.network.Core.Addr().IsUnspecified():
		return c, flags.usageErrorf("--scscf is %s, but must be an address that the sidecar can send to", c.network.Core)
	case c.wait <= 0:
		return c, flags.usageErrorf("--wait must be more than 0")
	case c.call.Authorize == sim.Never:
		c.rx = netip.AddrPort{}
	}
	c.call.Phone, err = readPhone()
	c.call.Phone.Move, c.call.Dial, c.call.Trace = c.network.Delays.Fallback, *dial, true
	return c, err
}

// connect waits for a sidecar and a PCF that were started a moment ago.
func (c simCall) connect(ctx context.Context, network *sim.Network) error {
	ctx, cancel := context.WithTimeout(ctx, c.wait)
	defer cancel()
	for err := network.Connect(c.access, c.rx); err != nil; err = network.Connect(c.access, c.rx) {
		select {
		case <-ctx.Done():
			return fmt.Errorf("no sidecar takes Rx at %s (start \"epsfb run\", or use --pcscf no-rx for client mode): %w", c.rx, err)
		case <-time.After(50 * time.Millisecond):
		}
	}
	if c.rx.IsValid() && network.AwaitPCF(ctx) != nil {
		return errors.New("the sidecar has no link to a PCF: start \"epsfb sim pcf\" at the address in its rx.peers")
	}
	return nil
}

func (c simCall) report(r sim.Result, stdout io.Writer) error {
	fmt.Fprint(stdout, sim.Ladder(r.Events))
	_, arrived := r.PANI["INVITE"]
	switch {
	case r.Err != nil && !arrived:
		return fmt.Errorf("the call failed: %w; the sidecar must take SIP at %s and send it on to %s", r.Err, c.access, c.network.Core)
	case r.Err != nil:
		return fmt.Errorf("the call failed: %w", r.Err)
	}
	fmt.Fprintf(stdout, "\nThe call rang after %d ms. P-Access-Network-Info at the core:\n", r.Setup.Milliseconds())
	for _, method := range []string{"INVITE", "PRACK", "BYE"} {
		fmt.Fprintf(stdout, "%-7s %s\n", method, strings.Join(r.PANI[method], ", "))
	}
	return nil
}
