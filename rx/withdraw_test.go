package rx

import (
	"fmt"
	"slices"
	"testing"
)

func failed(avps ...[]byte) []byte { return baseAVP(279, avps...) }

func TestRefusedAdditionsAreWithdrawnInSteps(t *testing.T) {
	join := slices.Concat[[]byte]
	const locationOnly, original = "location only", "original"
	for name, c := range map[string]struct {
		refusal []byte
		retries []string
	}{
		"5001 alone":             {result(5001), []string{locationOnly, original}},
		"5011 alone":             {experimental(5011), []string{locationOnly, original}},
		"5004 for 17":            {join(result(5004), failed(action17)), []string{locationOnly, original}},
		"5012 for list 2":        {join(result(5012), failed(list2Fallback)), []string{locationOnly}},
		"5061 for 12":            {join(experimental(5061), failed(action12)), []string{original}},
		"5008 for access info":   {join(result(5008), failed(wantLocation)), []string{original}},
		"3009 for a list":        {join(result(3009), failed(vendorAVP(628))), []string{locationOnly, original}},
		"5009 for some action":   {join(result(5009), failed(specificAction(0))), []string{locationOnly, original}},
		"5004 for its own media": {join(result(5004), failed(audio)), []string{original}},
		"5012 for its own media": {join(result(5012), failed(audio)), nil},
		"5012 for its action":    {join(result(5012), failed(specificAction(4))), nil},
		"5063 alone":             {experimental(5063), nil},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			req := aar("s", audio, specificAction(4))
			got := r.up(req)
			used := []uint32{got.word(4)}
			for _, retry := range c.retries {
				r.pcf.reply(got, c.refusal)
				got = r.pcf.read(cmdAA)
				want := req.plus(viaPCSCF)
				if retry == locationOnly {
					want = req.plus(action12, list1NetLoc, wantLocation, viaPCSCF)
				}
				wantFrame(t, got[20:], want[20:])
				if slices.Contains(used, got.word(4)) {
					t.Fatal("the PCF would take the retry for a duplicate")
				}
				used = append(used, got.word(4))
			}
			r.pcf.reply(got, c.refusal)
			wantFrame(t, r.pcscf.read(cmdAA), req.answer(pcfHost, c.refusal))
			r.pcf.quiet()
			r.wantEmpty()
		})
	}
}

func TestPCFThatRefusesTheLocationIsNotAskedAgainInThatSession(t *testing.T) {
	r := newRig(t)
	req := aar("s", audio, list(1, 0x03))
	r.pcf.reply(r.up(req), result(5004), failed(action12))
	r.pcf.reply(r.pcf.read(cmdAA), success, list(1, 0x03))
	wantFrame(t, r.pcscf.read(cmdAA), req.answer(pcfHost, success, list(1, 0x03)))
	r.wantReport(Report{Session: "s", Kind: Accepted, First: true, Result: 2001, NoLocation: NetLocNotAgreed})
	r.always(both)
	later := aar("s", audio)
	wantRelayed(t, r.up(later), later.plus(viaPCSCF))
}

func TestPCFThatRefusesOnlyEPSFallbackIsRememberedUntilItsNextLink(t *testing.T) {
	for _, refusal := range [][]byte{result(5004), slices.Concat(result(5012), failed(action17))} {
		r := newRig(t)
		r.pcf.reply(r.up(aar("s", audio)), refusal)
		r.pcf.reply(r.pcf.read(cmdAA), success, list1NetLoc)
		r.pcscf.read(cmdAA)
		r.wantReport(Report{Session: "s", Kind: Accepted, First: true, Result: 2001})

		second := aar("t", audio)
		got := r.up(second)
		wantRelayed(t, got, second.plus(action12, list1NetLoc, wantLocation, viaPCSCF))
		r.pcf.reply(got, success)
		r.pcscf.read(cmdAA)

		r.losePCF()
		r.pcf = r.server.accept()
		if !r.up(aar("u", audio)).has(action17) {
			t.Error("a PCF that may have been upgraded is not asked again")
		}
	}
}

func TestOneOldPCFBehindADRADoesNotCostTheOthersEPSFallback(t *testing.T) {
	r := newRig(t)
	r.pcf.send(r.up(aar("new", audio)).answer("new.epc.test", success))
	r.pcf.send(r.up(aar("old", audio)).answer("old.epc.test", result(5004), failed(action17)))
	r.pcf.send(r.pcf.read(cmdAA).answer("old.epc.test", success))
	for i, c := range []struct {
		to   []byte
		want bool
	}{{nil, true}, {textAVP(293, "new.epc.test"), true}, {textAVP(293, "OLD.epc.test"), false}} {
		r.pcf.quiet()
		if got := r.up(aar(fmt.Sprint(i), audio, c.to)).has(action17); got != c.want {
			t.Errorf("an AAR for %q asks for EPS_FALLBACK: %v", c.to, got)
		}
	}
}

func TestOwnAARKeepsWhatItCanAndOnlyARefusalOfEPSFallbackIsRemembered(t *testing.T) {
	all, noFallback, bearer := []uint32{4, 12, 17}, []uint32{4, 12}, []uint32{4}
	for name, c := range map[string]struct {
		refusal []byte
		retries [][]uint32
		nextAAR []uint32
	}{
		"17":            {slices.Concat(result(5004), failed(action17)), [][]uint32{{12}}, noFallback},
		"9":             {slices.Concat(result(5012), failed(specificAction(9))), [][]uint32{{12, 17}}, all},
		"12":            {slices.Concat(result(5004), failed(action12)), [][]uint32{bearer}, all},
		"9 and 17":      {slices.Concat(result(5004), failed(specificAction(9), action17)), [][]uint32{{12}}, noFallback},
		"17, unnamed":   {result(5004), [][]uint32{{12}}, noFallback},
		"all, unnamed":  {result(5001), [][]uint32{{12}, nil}, all},
		"every feature": {experimental(5011), [][]uint32{{12}, nil}, all},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, asClient)
			used := map[uint32]bool{}
			read := func(want []uint32) frame {
				t.Helper()
				aar := r.pcf.read(cmdAA)
				got := slices.DeleteFunc(slices.Clone(all), func(action uint32) bool { return !aar.has(specificAction(action)) })
				if !slices.Equal(got, want) || used[aar.word(4)] {
					t.Fatalf("got actions %v, want %v; identifier used before: %v", got, want, used[aar.word(4)])
				}
				used[aar.word(4)] = true
				return aar
			}
			request := Request{Binding: ue, Subscribe: both, WatchBearer: true}
			r.agent.Authorize(ownID, request)
			aar := read(all)
			for _, want := range c.retries {
				r.pcf.reply(aar, c.refusal)
				aar = read(want)
			}
			r.pcf.reply(aar, success)
			next(t, r.reports)
			r.agent.Authorize(ownID+"2", request)
			read(c.nextAAR)
		})
	}
}
