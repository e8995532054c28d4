package numbers

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func key(t testing.TB, text string) Key {
	t.Helper()
	k, err := ParseKey(text)
	if err != nil {
		t.Fatal(err)
	}
	return k
}

func sorted(entries map[Key]Entry) []Entry {
	return slices.SortedFunc(maps.Values(entries), func(a, b Entry) int { return a.Key.Compare(b.Key) })
}

func TestKeysKeepEveryDigitAndSortAsATreeWalk(t *testing.T) {
	longest := "+" + strings.Repeat("9", MaxDigits)
	texts := []string{"+*", "+1", "+1*", "+10", "+100", "+1000000000000000", "+1000000000000000*", "+10000000000000000", "+11", longest, longest + "*"}
	for i, text := range texts {
		k := key(t, text)
		if k.String() != text || k.Len() != len(strings.Trim(text, "+*")) || k.IsBlock() != strings.HasSuffix(text, "*") {
			t.Errorf("%s reads as %s, with %d digits", text, k, k.Len())
		}
		if i > 0 && key(t, texts[i-1]).Compare(k) >= 0 {
			t.Errorf("%s does not sort before %s", texts[i-1], text)
		}
	}
	for _, bad := range []string{"", "+", "86", "+086", "+8*6", "+8**", "+8a", longest + "9"} {
		if k, err := ParseKey(bad); err == nil {
			t.Errorf("%q reads as %s", bad, k)
		}
	}
}

func TestTableAndItsStoredFormFollowAMapUnderRandomChanges(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	table, model, stored := new(Table), map[Key]Entry{}, map[string]string{}
	mostChunks := 0
	for round := range 16 {
		changes := map[Key]Entry{}
		from, width, removing := random.IntN(6*chunkEntries), 1+random.IntN(4*chunkEntries), random.IntN(3) == 0
		for range []int{1, 20, 4 * chunkEntries}[random.IntN(3)] {
			e := Entry{Key: key(t, fmt.Sprint("+86", from+random.IntN(width), []string{"", "", "*"}[random.IntN(3)]))}
			if !removing {
				e.Claim, e.Set = Claim(round+1), Set(fmt.Sprint("set ", random.IntN(9)))
			}
			changes[e.Key] = e
		}
		before, old := sorted(model), table
		table = old.With(slices.Values(sorted(changes)))
		maps.Copy(model, changes)
		maps.DeleteFunc(model, func(_ Key, e Entry) bool { return e.Set == Absent })
		maps.Insert(stored, table.Diff(old))
		var reloaded Builder
		for _, name := range slices.Sorted(maps.Keys(stored)) {
			if stored[name] == "" {
				continue
			}
			if err := reloaded.AddStored([]byte(stored[name])); err != nil {
				t.Fatal(err)
			}
		}
		want := sorted(model)
		if !slices.Equal(slices.Collect(table.All()), want) || !slices.Equal(slices.Collect(reloaded.Table().All()), want) {
			t.Fatalf("round %d: the table or its stored form differs from the map", round)
		}
		if !slices.Equal(slices.Collect(old.All()), before) || table.Numbers()+table.Blocks() != len(want) {
			t.Fatalf("round %d: the old table changed, or the new one counts wrongly", round)
		}
		mostChunks = max(mostChunks, len(table.chunks))
		for k := range changes {
			if got, _ := table.Get(k); got != model[k] {
				t.Fatalf("round %d: %s is %v, want %v", round, k, got, model[k])
			}
		}
	}
	if mostChunks < 3 {
		t.Errorf("the table never had more than %d chunks", mostChunks)
	}
}

func TestNumbersWithAThousandDestinationsTakeUnder40BytesAndOneChangeRewritesOneChunk(t *testing.T) {
	const count = 3 * chunkEntries
	var b Builder
	for i := range count {
		k := key(t, fmt.Sprint("+", 8613900000000+2*i))
		set, err := NewSet([]Record{{URI: Generalise(k, fmt.Sprintf("sip:%s@ims%d.example.org", k, i%1000))}})
		if err != nil || b.Add(Entry{Key: k, Set: set}) != nil {
			t.Fatal(err)
		}
	}
	table, size := b.Table(), 0
	for _, data := range table.Diff(new(Table)) {
		size += len(data)
	}
	changed := maps.Collect(table.With(slices.Values([]Entry{{Key: key(t, "+8613900005001"), Set: NoRecord}})).Diff(table))
	if size > 40*count || len(changed) != 1 {
		t.Errorf("%d bytes a number, and %d chunks rewritten", size/count, len(changed))
	}
}

func TestLookupTakesTheNumberThenTheLongestBlockThenTheLaterClaim(t *testing.T) {
	profile := func(owner string, claims map[string]Claim) Profile {
		entries := map[Key]Entry{}
		for text, claim := range claims {
			entries[key(t, text)] = Entry{key(t, text), claim, NoRecord}
		}
		return Profile{owner, new(Table).With(slices.Values(sorted(entries)))}
	}
	view := View{Profiles: []Profile{
		profile("a", map[string]Claim{"+86*": 9, "+86139*": 1, "+861391": 1, "+861392": 5, "+861393": 7, "+862510144542501101234567*": 1}),
		profile("b", map[string]Claim{"+8613*": 9, "+861391": 2, "+861392": 5, "+861393": 6, "+861394": 0}),
	}}
	for number, want := range map[string]string{
		"+861391": "b +861391", "+861392": "a +861392", "+861393": "a +861393", "+861394": "b +861394",
		"+861395": "a +86139*", "+8613911": "a +86139*", "+86139": "b +8613*", "+8620": "a +86*", "+86": "", "+44": "",
		"+8625101445425011012345678": "a +862510144542501101234567*",
	} {
		got := ""
		if m, ok := view.Lookup(key(t, number)); ok {
			got = m.Owner + " " + m.Key.String()
		}
		if got != want {
			t.Errorf("%s is answered by %q, want %q", number, got, want)
		}
	}
}

func TestExpressionIsPOSIXAndGivesTheURI(t *testing.T) {
	for _, c := range [][3]string{
		{"+8613900001111", "sip:{number}@x;n={digits}", `!^.*$!sip:+8613900001111@x;n=8613900001111!`},
		{"+8613900001111", "sip:08613900001111@x", `!^.*$!sip:08613900001111@x!`},
		{"+86*", "tel:{number};npdi", `!^(.*)$!tel:\1;npdi!`},
		{"+86*", "sip:{digits}@x;n={number}", `!^\+(.*)$!sip:\1@x;n=+\1!`},
		{"+86*", "sip:desk@x", `!^(.*)$!sip:desk@x!`},
	} {
		k := key(t, c[0])
		if got := string(Record{URI: Generalise(k, c[1])}.AppendExpression(nil, k)); got != c[2] {
			t.Errorf("%s of %s gives %s, want %s", c[1], c[0], got, c[2])
		}
	}
}

func TestRecordThatCouldNotBeServedIsRefused(t *testing.T) {
	for r, want := range map[Record]string{
		{URI: "ims.example.org"}:                      "is not a URI",
		{URI: "sip:a!b@x"}:                            "percent escape",
		{URI: `sip:\1@x`}:                             "percent escape",
		{URI: "sip:a@x\nb NS evil"}:                   "percent escape",
		{URI: "sip:{num}@x"}:                          "braces",
		{URI: "sip:+{number}@x"}:                      "two plus signs",
		{URI: "sip:" + strings.Repeat("{digits}", 8)}: "too long",
		{URI: "sip:{number}@;user=phone"}:             "no host",
		{URI: "sip:{number}"}:                         "no host",
		{URI: "sip:a@b@c"}:                            "more than one @",
		{URI: "tel:none"}:                             "no telephone number",
		{URI: "tel:8.6139E+12"}:                       "no telephone number",
		{URI: "tel:{number};npdi;rn="}:                "routing number",
		{URI: "sip:{number};rn=8.6139E+12@x"}:         "routing number",
		{URI: "sip:a@x", Service: "E2U+pstn:tel"}:     "needs a tel",
		{URI: "tel:+1", Service: "E2U+pstn:sip"}:      "needs a sip",
		{URI: "mailto:a@x"}:                           "name its service",
		{URI: "tel:+1", Service: "E2U+sip"}:           "needs a sip",
		{URI: "sip:a@x", Service: "sip"}:              "is not a service",
	} {
		if _, err := NewSet([]Record{r}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", r, err, want)
		}
	}
}

func TestURIsOfCarriersAreTaken(t *testing.T) {
	for _, r := range []Record{
		{URI: "sip:ims.example.org"}, {URI: "SIPS:{digits}@[2001:db8::1]:5061;transport=tls"}, {URI: "sip:{digits}.example.org"},
		{URI: "sip:{number};npdi;rn=+86-1301@gw;user=phone", Service: "E2U+pstn:sip"}, {URI: "tel:{number};npdi", Service: "E2U+pstn"},
		{URI: "tel:{number};npdi;rn=D001{digits};rn-context=+49"}, {URI: "tel:*21%23;phone-context=example.org"},
		{URI: "mailto:a@x", Service: "E2U+email:mailto"},
	} {
		if _, err := r.Checked(); err != nil {
			t.Error(err)
		}
	}
}
