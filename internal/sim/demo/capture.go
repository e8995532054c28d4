package demo

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"epsfb/internal/sim"
	"epsfb/internal/sim/pcap"
	"epsfb/internal/sim/sipwire"
)

// The nodes run on loopback. In the capture they have addresses of their own, from the ranges for documentation.
var (
	pcscfAccess = netip.MustParseAddrPort("[2001:db8:ffff::10]:5060")
	pcscfSIP    = netip.MustParseAddrPort("192.0.2.10:5060")
	pcscfRx     = netip.MustParseAddrPort("192.0.2.10:40000")
	coreSIP     = netip.MustParseAddrPort("192.0.2.20:5060")
	pcfRx       = netip.MustParseAddrPort("192.0.2.30:3868")
)

const (
	// The shares of a capture's calls, in percent; the rest are VoLTE. As in the paper, 52% of the 5G calls fall back.
	fallbackPercent, vonrPercent = 44, 40
	// One phone in offTheMap is outside the tracking areas of the sample cell map.
	offTheMap = 16
	// accessLag puts a message of the access side just before or after its twin on the core side.
	accessLag = 50 * time.Microsecond
)

// placed is a call of the capture.
type placed struct {
	phone sim.Phone
	at    time.Time
}

// Capture places calls without epsfb, through a P-CSCF that holds each INVITE for the location, on a core with no upgrade.
// It writes what a capture at that P-CSCF would hold, and returns what the simulator itself measured.
func Capture(ctx context.Context, opts Options, w io.Writer) ([]sim.Result, error) {
	network, err := sim.Start(sim.Options{Delays: opts.Delays})
	if err != nil {
		return nil, err
	}
	tap, err := startTap(network.CoreAddr(), network.PCF().Addr())
	if err != nil {
		network.Close()
		return nil, err
	}
	var results []sim.Result
	calls := map[string]placed{} // by number
	if err = network.Connect(tap.sipAddr(), tap.rxAddr()); err == nil {
		results, err = placeMix(ctx, network, opts, calls)
	}
	network.Close()
	tap.close()
	if err != nil {
		return nil, err
	}
	tapRoute := sipwire.Route("udp", tap.sipAddr())
	names := strings.NewReplacer(
		"Route: "+tapRoute+"\r\n", "", tapRoute+", ", "",
		tap.pcscf.String(), pcscfSIP.String(), network.CoreAddr().String(), coreSIP.String())
	return results, writeCapture(w, withAccessSide(tap.messages, names, calls))
}

// mixOf spreads the types evenly over n calls, beginning with a fallback.
func mixOf(n int) []sim.Voice {
	fallbacks := max((n*fallbackPercent+50)/100, 1)
	vonrs := min((n*vonrPercent+50)/100, n-fallbacks)
	mix := make([]sim.Voice, n)
	isDue := func(i, count, of int) bool { return i*count%of < count }
	others := 0
	for i := range mix {
		if isDue(i, fallbacks, n) {
			mix[i] = sim.Fallback
			continue
		}
		if mix[i] = sim.VoLTE; isDue(others, vonrs, n-fallbacks) {
			mix[i] = sim.VoNR
		}
		others++
	}
	return mix
}

func placeMix(ctx context.Context, network *sim.Network, opts Options, calls map[string]placed) ([]sim.Result, error) {
	mix := mixOf(opts.Calls)
	fallbacks := len(slices.DeleteFunc(slices.Clone(mix), func(v sim.Voice) bool { return v != sim.Fallback }))
	finished := make(chan sim.Result, len(mix))
	moved := 0
	for i, voice := range mix {
		call := sim.Call{Phone: sim.NewPhone(i, voice), Dial: mobile, Hold: true}
		switch paper := sim.PaperPhone(voice); {
		case i == 0:
			call.Phone = paper
		case i%offTheMap != 0:
			call.Phone.NR.TAC, call.Phone.LTE.TAC = paper.NR.TAC, paper.LTE.TAC
		}
		if i%3 == 0 {
			call.Dial = shortNumber
		}
		if call.Phone.Core = sim.Standard; voice == sim.Fallback {
			call.Phone.Move = opts.Delays.FallbackOf(moved, fallbacks)
			moved++
		}
		calls[call.Phone.Number] = placed{call.Phone, time.Now()}
		network.Place(call, func(r sim.Result) { finished <- r })
		if err := pause(ctx, min(20*time.Millisecond, 5*time.Second/time.Duration(len(mix)))); err != nil {
			return nil, err
		}
	}
	done := 0
	return collect(ctx, finished, len(mix), func() {
		done++
		opts.Progress(done, len(mix))
	})
}

var callerNumber = regexp.MustCompile(`\r\nFrom: <sip:([^@]+)@`)

// withAccessSide adds each message between the phone and the P-CSCF, which the simulator runs as one node.
func withAccessSide(tapped []pcap.Message, names *strings.Replacer, calls map[string]placed) []pcap.Message {
	var all []pcap.Message
	invited := map[string]bool{}
	for _, m := range tapped {
		if m.TCP {
			all = append(all, m)
			continue
		}
		text := names.Replace(string(m.Data))
		m.Data = []byte(text)
		all = append(all, m)
		from := callerNumber.FindStringSubmatch(text)
		if from == nil || strings.HasPrefix(text, "SIP/2.0 100") {
			continue
		}
		call := calls[from[1]]
		twin := pcap.Message{At: m.At.Add(-accessLag), From: call.phone.Addr, To: pcscfAccess, Data: asOnAccessSide(text)}
		switch {
		case m.From == coreSIP:
			twin.At, twin.From, twin.To = m.At.Add(accessLag), twin.To, twin.From
		case !strings.HasPrefix(text, "INVITE"):
		case invited[from[1]]:
			continue
		default:
			invited[from[1]], twin.At = true, call.at
			all = append(all, pcap.Message{At: call.at.Add(accessLag), From: twin.To, To: twin.From, Data: trying(twin.Data)})
		}
		all = append(all, twin)
	}
	slices.SortStableFunc(all, func(a, b pcap.Message) int { return a.At.Compare(b.At) })
	return all
}

// addedByPCSCF finds the lines that a P-CSCF adds to a request, and of which a response loses the Via.
var addedByPCSCF = regexp.MustCompile(`(?m)^(Via: SIP/2.0/UDP ` + regexp.QuoteMeta(pcscfSIP.String()) +
	`|Record-Route:|P-Charging-Vector:|P-Access-Network-Info:.*network-provided).*\n`)

func asOnAccessSide(message string) []byte {
	return []byte(strings.Replace(addedByPCSCF.ReplaceAllString(message, ""), "P-Asserted-Identity", "P-Preferred-Identity", 1))
}

var copiedToResponse = regexp.MustCompile(`(?m)^(Via|From|To|Call-ID|CSeq):.*\n`)

func trying(invite []byte) []byte {
	return fmt.Appendf(nil, "SIP/2.0 100 Trying\r\n%sContent-Length: 0\r\n\r\n", slices.Concat(copiedToResponse.FindAll(invite, -1)...))
}

func writeCapture(w io.Writer, messages []pcap.Message) error {
	buffered := bufio.NewWriter(w)
	file, err := pcap.NewWriter(buffered)
	if err != nil {
		return err
	}
	for _, m := range messages {
		if err := file.Write(m); err != nil {
			return err
		}
	}
	return buffered.Flush()
}
