//go:build peers && linux

package realdns

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"epsfb/test/lab"
)

// des is an epsfb-enum on an address of its own: DNS on port 53, and HTTP on 8053.
type des struct {
	lab      *lab.Lab
	operator string
	address  string
	process  *lab.Process
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newLab(t *testing.T) *lab.Lab {
	t.Helper()
	l, err := lab.New()
	must(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(l.Logs(25))
		}
		l.Close()
	})
	must(t, l.Write("token", "0123456789abcdef0123456789abcdef\n"))
	return l
}

// startDES takes further keys of the dns section, and further lines of the configuration.
func startDES(t *testing.T, l *lab.Lab, operator, address, dnsKeys, more string) *des {
	t.Helper()
	d := &des{lab: l, operator: operator, address: address}
	must(t, l.Write(operator+".yaml", fmt.Sprintf("operator: %s\nsuffix: enum.test\ndata_dir: %[1]s\ndns: {listen: %s:53, %s}\nhttp: {listen: %[2]s:8053}\n%[4]s",
		operator, address, dnsKeys, more)))
	d.start(t)
	return d
}

func peerLine(operator, hostPort string) string {
	return fmt.Sprintf("  - {operator: %s, url: \"http://%s\", token_file: token, prefixes: [\"+\"]}\n", operator, hostPort)
}

func (d *des) start(t *testing.T) {
	t.Helper()
	var err error
	d.process, err = d.lab.ENUMServer(d.operator+".yaml", netip.MustParseAddrPort(d.address+":8053"))
	must(t, err)
}

func (d *des) run(t *testing.T, args ...string) string {
	t.Helper()
	out, err := lab.Output(lab.ENUMBinary(), append(args, "--config", d.lab.Path(d.operator+".yaml"))...)
	must(t, err)
	return out
}

func (d *des) load(t *testing.T, rows string) {
	t.Helper()
	must(t, d.lab.Write("records.csv", "number,uri\n"+rows))
	d.run(t, "import", d.lab.Path("records.csv"))
}

// ask returns the rcode and the answer as text.
func ask(server, name string, kind uint16) string {
	client := dns.Client{Timeout: 10 * time.Second}
	reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(name, kind).SetEdns0(1232, false), server+":53")
	if err != nil {
		return err.Error()
	}
	var lines []string
	for _, rr := range reply.Answer {
		lines = append(lines, rr.String())
	}
	slices.Sort(lines)
	return dns.RcodeToString[reply.Rcode] + " " + strings.Join(lines, "\n")
}

func askNumber(server, number string) string {
	return ask(server, lab.ENUMName(number, "enum.test"), dns.TypeNAPTR)
}

// nanjing has the layout in which an ordinary server loses 119: a block, and a record for 110 in one region.
const nanjing = `+86251014454*,sip:{number}@transit.example.org
+86251014454250110,sip:{number}@upas.example.org
+86251014454251110,sip:{number}@transit.example.org
+86251014454251120,none
+867551014454203110,sip:{number}@upas.example.org
`

func TestProxyFindsTheServerByAReferralAndThroughUnbound(t *testing.T) {
	const top, address, resolver = "127.0.1.1", "127.0.1.2", "127.0.1.3"
	l := newLab(t)
	startDES(t, l, "a", address, "", "").load(t, nanjing)
	must(t, startNSD(l, top, "enum.test", "top.zone", ""))
	strict := strings.NewReplacer(recursive, resolver, parent, top, "  do-ip6: no\n", "  do-ip6: no\n  qname-minimisation-strict: yes\n")
	must(t, startUnbound(l, strict.Replace(unboundConfig)))

	if got := askNumber(top, "+86251014454250110"); got != "NOERROR " {
		t.Fatalf("the top server should only refer, and gave %q", got)
	}
	for name, server := range map[string]string{"directly": address, "iteratively": top, "recursively": resolver} {
		t.Run(name, func(t *testing.T) {
			epsfb(t, askingOf(server), cells, "audit --all --dial 110,119,120", 1, "checked=9 found=3 wildcard=3 missing=3 timeout=0 error=0",
				"region_code=250 dial=110 enum=found number=tel:+86251014454250110 enum_uri=sip:+86251014454250110@upas.example.org",
				"region_code=250 dial=119 enum=wildcard number=tel:+86251014454250119 enum_uri=sip:+86251014454250119@transit.example.org",
				"region_code=251 dial=110 enum=found", // although its URI is the block's
				"region_code=251 dial=120 enum=missing number=tel:+86251014454251120 route=number-analysis\n")
		})
	}
}

func TestKamailioRoutesCallsByTheServer(t *testing.T) {
	const address = "127.0.1.2"
	l := newLab(t)
	server := startDES(t, l, "a", address, "", "")
	server.load(t, "+86251014454*,sip:{number}@127.0.0.1:5081\n")
	server.run(t, "add", "+86251014454250110", "tel:{number};npdi;rn=+861301", "sip:{number}@127.0.0.1:5082")

	// Kamailio's module asks the system's resolver. The mount is private to the lab's namespace.
	must(t, l.Write("resolv.conf", "nameserver "+address+"\n"))
	must(t, syscall.Mount(l.Path("resolv.conf"), "/etc/resolv.conf", "", syscall.MS_BIND, ""))
	t.Cleanup(func() { must(t, syscall.Unmount("/etc/resolv.conf", syscall.MNT_DETACH)) })
	script, err := os.ReadFile("testdata/kamailio.cfg")
	must(t, err)
	must(t, l.Write("kamailio.cfg", string(script)))
	kamailio, err := l.Start("kamailio", "-DD", "-E", "-m", "16", "-f", l.Path("kamailio.cfg"))
	must(t, err)
	must(t, kamailio.AwaitUDP(5060))

	for number, port := range map[string]uint16{"+86251014454250119": 5081, "+86251014454250110": 5082} {
		common := []string{"-i", "127.0.0.1", "-ci", "127.0.0.1", "-m", "1", "-nostdin"}
		callee, err := l.Start("sipp", append(common, "-sn", "uas", "-p", fmt.Sprint(port), "-trace_msg", "-message_file", number)...)
		must(t, err)
		must(t, callee.AwaitUDP(port))
		caller, err := l.Start("sipp", append(common, "-sn", "uac", "-p", "5090", "-s", number, "127.0.0.1:5060")...)
		must(t, err)
		must(t, caller.Wait(30*time.Second))
		must(t, callee.Wait(30*time.Second))
		received, err := os.ReadFile(l.Path(number))
		if want := fmt.Sprintf("INVITE sip:%s@127.0.0.1:%d SIP/2.0", number, port); err != nil || !strings.Contains(string(received), want) {
			t.Errorf("the callee did not get %q (%v):\n%s", want, err, received)
		}
	}
}

func TestZeepDrivesTheFiveProceduresFromTheWSDL(t *testing.T) {
	const number = "+8613900001111"
	l := newLab(t)
	a := startDES(t, l, "a", "127.0.1.1", "", "peers:\n"+peerLine("b", "127.0.1.2:8053")+peerLine("z", "127.0.1.9:8053"))
	b := startDES(t, l, "b", "127.0.1.2", "", "peers:\n"+peerLine("a", "127.0.1.1:8053"))
	b.run(t, "add", "+44*", "sip:{number}@b.example.org")
	for _, step := range []struct{ name, server, number, want string }{
		{"enrol", a.address, "+442079460000", "@b.example.org"},
		{"add", b.address, number, "@first.example.org"},
		{"modify", b.address, number, "@second.example.org"},
		{"cancel", b.address, number, "NXDOMAIN"},
		{"leave", a.address, "+442079460000", "NXDOMAIN"},
		{"peer_enrol_and_add", a.address, "+33100000001", "@z1.example.org"},
		{"peer_modify_and_cancel", a.address, "+33100000001", "@z2.example.org"},
		{"peer_leave", a.address, "+33100000001", "NXDOMAIN"},
	} {
		// Debian's modules are for Debian's interpreter.
		_, err := lab.Output("/usr/bin/python3", "testdata/procedures.py", "http://"+a.address+":8053/wsdl", l.Path("token"), step.name)
		must(t, err)
		must(t, a.process.Await(step.name+" to show in DNS", func() bool { return strings.Contains(askNumber(step.server, step.number), step.want) }))
	}
}
