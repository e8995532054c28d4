//go:build peers && linux

package realdns

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"epsfb/test/lab"
)

const knotSecondary = `server:
  listen: %s@53
  rundir: %q
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: %[2]q
remote:
  - id: primary
    address: %[3]s
acl:
  - id: primary
    address: %[3]s
    action: notify
zone:
  - domain: enum.test
    storage: %[2]q
    master: primary
    acl: primary
`

// seededRecords gives nested blocks, ported numbers and holes, all in +86 and at most four digits more.
func seededRecords(seed uint64) string {
	random := rand.New(rand.NewPCG(seed, 0))
	rows := map[string]string{}
	for i := range 150 {
		digits := fmt.Sprintf("%04d", random.IntN(10000))
		number := "+86" + digits
		switch random.IntN(6) {
		case 0:
			number = "+86" + digits[:1+random.IntN(3)] + "*"
		case 1:
			number = "+86" + digits[:2+random.IntN(2)]
		}
		uris := [][]string{
			{"none"},
			{fmt.Sprintf("sip:{number}@h%d.example.org", i)},
			{fmt.Sprintf("sip:{digits}@h%d.example.org;x={number}", i)},
			{fmt.Sprintf("sip:desk@h%d.example.org", i), "tel:{number};npdi;rn=+861301"},
		}[random.IntN(4)]
		rows[number] = number + "," + strings.Join(uris, "\n"+number+",") + "\n"
	}
	var text strings.Builder
	for _, row := range rows {
		text.WriteString(row)
	}
	return text.String()
}

// everyName has each number of up to four digits after +86, some longer ones, and the wildcards' own names.
func everyName() []string {
	names := []string{"enum.test.", "8.enum.test.", "6.8.enum.test.", "4.4.enum.test.", "ns.enum.test."}
	for digits, count := 1, 10; digits <= 4; digits, count = digits+1, count*10 {
		for i := range count {
			name := lab.ENUMName(fmt.Sprintf("86%0*d", digits, i), "enum.test")
			if names = append(names, name); i%7 == 0 {
				names = append(names, "*."+name, "5.5."+name)
			}
		}
	}
	return names
}

func TestSecondariesAnswerEveryNumberAsTheServerDoes(t *testing.T) {
	const primary, other, byNSD, byKnot, fromExport = "127.0.1.1", "127.0.1.2", "127.0.1.3", "127.0.1.4", "127.0.1.5"
	l := newLab(t)
	a := startDES(t, l, "a", primary, "notify: ["+byNSD+", "+byKnot+"]", "peers:\n"+peerLine("b", other+":8053"))
	b := startDES(t, l, "b", other, "", "peers:\n"+peerLine("a", primary+":8053"))
	a.load(t, seededRecords(1))

	must(t, l.Write("secondary.conf", fmt.Sprintf(nsdConfig, byNSD, l.Path(""), "enum.test")+
		"  allow-notify: "+primary+" NOKEY\n  request-xfr: "+primary+" NOKEY\n"))
	nsd, err := l.Start("nsd", "-d", "-c", l.Path("secondary.conf"))
	must(t, err)
	must(t, l.Write("knot.conf", fmt.Sprintf(knotSecondary, byKnot, l.Path(""), primary)))
	knot, err := l.Start("knotd", "-c", l.Path("knot.conf"))
	must(t, err)
	awaitSecondaries := func() {
		for address, process := range map[string]*lab.Process{byNSD: nsd, byKnot: knot} {
			must(t, process.Await("the zone's serial", func() bool { return ask(address, "enum.test.", dns.TypeSOA) == ask(primary, "enum.test.", dns.TypeSOA) }))
		}
	}
	awaitSecondaries()

	// The zone's refresh time is minutes, so only NOTIFY can bring these in time.
	b.load(t, seededRecords(2))
	a.run(t, "enrol", "b")
	a.run(t, "add", "+8699999", "sip:last@example.org")
	must(t, a.process.Await("the peer's profile", func() bool { return strings.Contains(a.process.Log(), "fetched the peer's profile") }))
	awaitSecondaries()
	must(t, l.Write(fromExport+".zone", a.run(t, "export")))
	must(t, startNSDOnItsZone(l, fromExport, "enum.test"))

	kinds, differences := map[string]int{}, 0
	for _, name := range everyName() {
		want := ask(primary, name, dns.TypeNAPTR)
		kinds[fmt.Sprint(strings.Fields(want)[0], strings.Count(want, "NAPTR"))]++
		for _, secondary := range []string{byNSD, byKnot, fromExport} {
			if got := ask(secondary, name, dns.TypeNAPTR); got != want {
				t.Errorf("%s: %s answers\n%s\nwhere epsfb-enum answers\n%s", name, secondary, got, want)
				if differences++; differences == 5 {
					t.FailNow()
				}
			}
		}
	}
	for _, kind := range []string{"NXDOMAIN0", "NOERROR0", "NOERROR1", "NOERROR2"} {
		if kinds[kind] < 100 {
			t.Errorf("the seeded set has too few answers of the kind %s: %v", kind, kinds)
		}
	}
}
