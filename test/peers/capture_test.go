//go:build peers && linux

package peers

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/test/lab"
)

// decoded is a capture as tshark reads it. tshark is no oracle for the NR cell identity, whose spare bits it reads at
// the other end, so only the LTE cell is checked here.
type decoded struct {
	*rig
	file string
}

func (r *rig) startCapture() (stop func() decoded) {
	r.Helper()
	capture, err := r.lab.Capture(fmt.Sprintf("udp or tcp port %d or tcp port %d", lab.Rx.Port(), lab.PCF.Port()))
	r.must(err)
	return func() decoded {
		r.Helper()
		file, err := capture.Stop()
		r.must(err)
		return decoded{r, file}
	}
}

// fields returns a line for each packet that passes a display filter. Fields are apart by tabs, and repeats by commas.
func (d decoded) fields(filter string, names ...string) []string {
	d.Helper()
	args := []string{"-n", "-r", d.file, "-Y", filter, "-T", "fields", "-d", fmt.Sprintf("tcp.port==%d,diameter", lab.PCF.Port())}
	for _, port := range []uint16{lab.Access.Port(), lab.Core.Port(), lab.SCSCF.Port(), phonePort} {
		args = append(args, "-d", fmt.Sprintf("udp.port==%d,sip", port))
	}
	for _, name := range names {
		args = append(args, "-e", name)
	}
	out, err := lab.Output("tshark", args...)
	d.must(err)
	return slices.DeleteFunc(strings.Split(out, "\n"), func(line string) bool { return line == "" })
}

// column returns every value of one field.
func (d decoded) column(filter, name string) []string {
	d.Helper()
	return strings.Split(strings.Join(d.fields(filter, name), ","), ",")
}

func (d decoded) wantAll(what string, got []string, want ...string) {
	d.Helper()
	for _, value := range want {
		if !slices.Contains(got, value) {
			d.Errorf("%s: tshark finds %q, without %s", what, got, value)
		}
	}
}

// faulty passes what tshark finds malformed, warns of, or cannot name. A busy machine makes TCP and SIP repeat
// themselves, which is no fault; the expert group of those notes is 0x02000000.
const faulty = `_ws.malformed || (_ws.expert.severity >= "Warning" && any _ws.expert.group != 0x02000000) || ` +
	`diameter.avp.unknown || sip.unrecognized_header || (udp && !sip && udp.dstport != 9) || ` +
	`(tcp.len > 0 && !diameter && !tcp.analysis.flags && !tcp.reassembled_in)`

func (d decoded) wantWholeCall(p sim.Phone) {
	d.Helper()
	for _, line := range d.fields(faulty, "frame.number", "_ws.col.Info", "_ws.expert.message") {
		d.Errorf("tshark objects to frame %s", line)
	}
	toCallee := fmt.Sprint("sip.Method && udp.dstport == ", lab.SCSCF.Port())
	d.wantAll("requests to the callee", d.column(toCallee, "sip.Method"), "INVITE", "PRACK", "ACK", "BYE")
	toPCF := fmt.Sprint("diameter && tcp.dstport == ", lab.PCF.Port())
	d.wantAll("CER, AAR, RAA and STR to the PCF", d.column(toPCF, "diameter.cmd.code"), "257", "265", "258", "275")
	d.wantAll("the PRACK's cell", d.column(toCallee+` && sip.Method == "PRACK"`, "sip.P-Access-Network-Info.utran-cell-id-3gpp"), p.LTE.String())

	// The first AAR with audio is the one that starts the fallback, so the subscription must be in that one.
	aars := d.fields(toPCF+" && diameter.cmd.code == 265 && diameter.Media-Type == 0",
		"diameter.Specific-Action", "diameter.Feature-List-ID", "diameter.Feature-List", "diameter.Required-Access-Info")
	if len(aars) == 0 {
		d.Fatal("tshark finds no AAR with audio")
	}
	d.Log("actions, feature lists, their bits and Required-Access-Info:", aars[0])
	first := strings.Split(aars[0], "\t")
	d.wantAll("Specific-Action", strings.Split(first[0], ","), "17", "12")
	if want := fmt.Sprintf("1,2\t%d,%d\t0", 0x33, 0x100); strings.Join(first[1:], "\t") != want {
		d.Errorf("feature lists, their bits and Required-Access-Info are %q, want %q", first[1:], want)
	}
}

// SIPp and a Diameter link of the test's stand for a vendor's SBC.
func TestTsharkDecodesACallWhoseAARComesWithTheINVITE(t *testing.T) {
	r := newRig(t)
	stop := r.startCapture()
	r.startPCF(lab.PCF)
	r.startSidecar()
	answers := make(chan *rxwire.Message, 8)
	link, err := rxwire.Dial(lab.Rx, rxwire.Identity{Host: "pcscf." + lab.Realm, Realm: lab.Realm}, func(l *rxwire.Link, m *rxwire.Message) {
		if m.IsRequest() {
			l.Answer(m, rxwire.Success)
		} else {
			answers <- m
		}
	})
	r.must(err)
	t.Cleanup(link.Close)
	phones := r.newPhones(1, sim.Fallback)
	p := phones[0]
	ask := func(command rxwire.Command, avps ...*rxwire.AVP) {
		t.Helper()
		link.Request(command, "pcscf."+lab.Realm+";1;1", rxwire.Identity{Realm: lab.Realm}, avps...)
		if !eventually(func() bool { return len(answers) > 0 }) || (<-answers).Result() != rxwire.Success {
			t.Fatalf("command %d did not succeed", command)
		}
	}

	ask(rxwire.AA, rxwire.Bind(p.Addr.Addr()), rxwire.Voice(), rxwire.AFChargingIdentifier.Text("icid"+p.Number))
	c := r.placeAsPCSCF(phones, lab.Flow{Move: afterFallback})
	c.awaitAtCaller(phones, "183")
	ask(rxwire.AA, rxwire.Bind(p.Addr.Addr()), rxwire.Voice(), rxwire.RxRequestType.Number(1))
	c.finish()
	ask(rxwire.SessionTermination, rxwire.TerminationCause.Number(1))

	kept := fmt.Sprintf(";ue-ip=%s;ue-port=%d", p.Addr.Addr(), p.Addr.Port())
	c.wantAtCallee(p, "INVITE", onNR(p)+kept)
	c.wantAtCallee(p, "PRACK", onLTE(p)+kept+marker)
	r.awaitRest()
	stop().wantWholeCall(p)
}

func TestTsharkDecodesACallWhoseAARComesWithTheAnswer(t *testing.T) {
	r := newRig(t)
	stop := r.startCapture()
	r.startPCF(lab.PCF)
	r.startSidecar()
	k := r.startKamailio()
	k.awaitSidecar(1)
	phones := r.newPhones(1, sim.Fallback)
	k.originate(phones, lab.Flow{Move: afterFallback}).finish().wantFallback(phones, "PRACK")
	r.awaitRest()
	d := stop()
	d.wantWholeCall(phones[0])

	// Only Kamailio's session may reserve a bearer.
	withMedia := fmt.Sprint("diameter.Media-Component-Description && tcp.dstport == ", lab.PCF.Port())
	if got := d.column(withMedia, "diameter.Origin-Host"); !slices.Equal(got, []string{"pcscf." + lab.Realm}) {
		t.Errorf("AARs with media came from %q, want one from Kamailio", got)
	}
}

func TestTsharkDecodesACallInClientMode(t *testing.T) {
	r := newRig(t)
	stop := r.startCapture()
	r.startPCF(lab.PCF)
	r.startSidecar(clientMode...)
	phones := r.newPhones(1, sim.Fallback)
	r.placeAsPCSCF(phones, lab.Flow{Move: afterFallback}).finish().wantFallback(phones, "PRACK")
	r.awaitRest()
	stop().wantWholeCall(phones[0])
}
