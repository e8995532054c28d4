package main

import (
	"bytes"
	"io"
	"net/netip"
	"strings"
	"testing"
	"time"

	"epsfb/internal/sim"
)

func TestSimPCFFlagsReachThePCF(t *testing.T) {
	args := "--listen [::1]:0 --origin-host h --origin-realm r --core legacy --phone vonr --fallback 2s --aaa 1ms --without-media refuse " +
		"--nr-cell 00101000001123456789 --lte-cell 0010100011234567"
	opts, err := simPCFOptions(strings.Fields(args), io.Discard, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	if opts.Listen.String() != "[::1]:0" || opts.Identity.Host != "h" || opts.Identity.Realm != "r" ||
		opts.Delays.Answer != time.Millisecond {
		t.Errorf("options are %+v", opts)
	}
	phone, _ := opts.Phone(netip.MustParseAddr("192.0.2.1"))
	if phone.WithoutMedia != sim.Refuse || phone.Voice != sim.VoNR || phone.Core != sim.Legacy || phone.Move != 2*time.Second || phone.NR.ID != "123456789" || phone.LTE.ID != "1234567" {
		t.Errorf("the phone is %+v", phone)
	}
}

func TestBadSimulatorFlagIsNamed(t *testing.T) {
	for _, args := range []string{
		"sim pcf --listen pcf:3869", "sim pcf --core new", "sim pcf --phone gsm", "sim pcf --nr-cell 46001D80A599A41F",
		"sim pcf --lte-cell 12", "sim pcf --report -1s", "sim pcf --without-media drop", "sim call --pcscf sbc", "sim call --dial 110",
		"sim call --dial tel:1>", "sim call --access epsfb:5070", "sim call --scscf 0.0.0.0:5080", "sim call --wait 0s", "sim call --phone gsm",
		"demo --calls 0", "demo --calls 1001", "demo --progress 1h",
		"demo --duration 1s", "demo --serve --calls 5", "demo --serve --rate 0", "demo --serve --http 192.0.2.1:9464",
	} {
		var stderr bytes.Buffer
		words := strings.Fields(args)
		if status := run(words, io.Discard, &stderr); status != exitUsage || !strings.Contains(stderr.String(), words[len(words)-2]) {
			t.Errorf("%s: status %d: %s", args, status, &stderr)
		}
	}
}
