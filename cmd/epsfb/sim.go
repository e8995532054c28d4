package main

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
)

func simCommand(args []string, stdout, stderr io.Writer) error {
	nodes := []command{
		{"pcf", "a PCF that reports cells and EPS fallback over Rx", simPCFCommand},
		{"call", "one call through a running sidecar, and the location that reached the core", simCallCommand},
	}
	return dispatch("epsfb sim", nodes, "epsfb sim pcf --listen 127.0.0.1:3869", args, stdout, stderr)
}

func simPCFCommand(args []string, stdout, stderr io.Writer) error {
	opts, err := simPCFOptions(args, stdout, stderr)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	pcf, err := sim.StartPCF(opts)
	if err != nil {
		return err
	}
	fmt.Fprintln(stdout, "listening on", pcf.Addr())
	<-ctx.Done()
	pcf.Close()
	fmt.Fprintln(stdout, "sessions left open:", pcf.Sessions())
	return nil
}

func simPCFOptions(args []string, stdout, stderr io.Writer) (sim.PCFOptions, error) {
	flags := newFlagSet(stdout, help{
		name:     "sim pcf",
		synopsis: "[flags]",
		about: "Answer Rx over TCP as a PCF would, until interrupted, and log each request. It accepts any peer and any UE address,\n" +
			"and puts every UE in the same two cells. It is for labs: it reserves no bearer.",
		example: "epsfb sim pcf --listen 127.0.0.1:3869\nepsfb sim pcf --core standard --fallback 2s",
	})
	opts := sim.PCFOptions{Delays: sim.PaperDelays(), Log: zap.NewNop()}
	listen := flags.String("listen", "127.0.0.1:3869", "the `address` to listen on; port 0 takes a free one")
	flags.StringVar(&opts.Identity.Host, "origin-host", "pcf."+sim.Realm, "its Diameter `name`")
	flags.StringVar(&opts.Identity.Realm, "origin-realm", sim.Realm, "its Diameter `realm`")
	core := flags.String("core", "upgraded", "the `kind` of 5G core: standard (as specified), upgraded (reports the 5G cell as a\n"+
		"\tfallback starts), legacy (standard, without EPS_FALLBACK) or silent (no report)")
	withoutMedia := flags.String("without-media", "accept", "the `fate` of an AAR that only asks for the location: accept, signalling (only\n"+
		"\tthat form is accepted), refuse, no-report or ignore")
	readPhone := phoneFlags(flags)
	flags.BoolVar(&opts.CellWithFallback, "cell-with-fallback", false, "send action 17 when the fallback ends, with the 4G cell, not when it starts")
	quiet := flags.Bool("quiet", false, "log nothing")
	opts.Delays.PCFFlags(flags.FlagSet)
	_, err := flags.parse(args)
	if err != nil {
		return opts, err
	}

	if opts.Listen, err = netip.ParseAddrPort(*listen); err != nil {
		return opts, flags.usageErrorf("--listen is %q, but must be an IP address and port, such as 127.0.0.1:3869", *listen)
	}
	if opts.Identity.Host == "" || opts.Identity.Realm == "" {
		return opts, flags.usageErrorf("--origin-host and --origin-realm cannot be empty")
	}
	phone, err := readPhone()
	if err != nil {
		return opts, err
	}
	var known bool
	if phone.Core, known = simCores[*core]; !known {
		return opts, flags.usageErrorf("--core is %q, but must be standard, upgraded, legacy or silent", *core)
	}
	if phone.WithoutMedia, known = simFates[*withoutMedia]; !known {
		return opts, flags.usageErrorf("--without-media is %q, but must be accept, signalling, refuse, no-report or ignore", *withoutMedia)
	}
	phone.Move = opts.Delays.Fallback
	opts.Phone = func(netip.Addr) (sim.Phone, bool) { return phone, true }
	if !*quiet {
		encoder := zapcore.NewConsoleEncoder(zap.NewDevelopmentEncoderConfig())
		opts.Log = zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(stderr)), zap.InfoLevel))
	}
	return opts, nil
}

var (
	simCores  = map[string]sim.Core{"standard": sim.Standard, "upgraded": sim.Upgraded, "legacy": sim.Legacy, "silent": sim.Silent}
	simVoices = map[string]sim.Voice{"fallback": sim.Fallback, "vonr": sim.VoNR, "volte": sim.VoLTE}
	simFates  = map[string]sim.WithoutMedia{
		"accept": sim.Accept, "signalling": sim.AcceptSignalling, "refuse": sim.Refuse, "no-report": sim.AcceptAndNeverReport,
		"ignore": sim.Ignore,
	}
)

// phoneFlags adds the flags that describe a phone. The function that it returns reads them once they are parsed.
func phoneFlags(flags *flagSet) func() (sim.Phone, error) {
	phone := sim.PaperPhone(sim.Fallback)
	voice := flags.String("phone", "fallback", "the `kind` of phone: fallback, vonr or volte")
	nr := flags.String("nr-cell", phone.NR.String(), "the 5G `cell`, as utran-cell-id-3gpp")
	lte := flags.String("lte-cell", phone.LTE.String(), "the 4G `cell`, as utran-cell-id-3gpp")
	return func() (sim.Phone, error) {
		var known bool
		var err error
		if phone.Voice, known = simVoices[*voice]; !known {
			return phone, flags.usageErrorf("--phone is %q, but must be fallback, vonr or volte", *voice)
		}
		if phone.NR, err = rxwire.ParseCell(*nr); err != nil || !phone.NR.NR() {
			return phone, flags.usageErrorf("--nr-cell is %q, but must be MCC, MNC, 6 hex digits of TAC and 9 of cell", *nr)
		}
		if phone.LTE, err = rxwire.ParseCell(*lte); err != nil || phone.LTE.NR() {
			return phone, flags.usageErrorf("--lte-cell is %q, but must be MCC, MNC, 4 hex digits of TAC and 7 of cell", *lte)
		}
		return phone, nil
	}
}
