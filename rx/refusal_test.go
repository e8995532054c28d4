package rx

import (
	"slices"
	"testing"
)

func TestRequestThatCannotBeServedGetsItsErrorAndTheLinkStaysUp(t *testing.T) {
	r := newRig(t)
	r.open("known")
	overrun := unhex("00000016 c0 0000ff 000028af 89")
	for _, end := range []*remote{r.pcscf, r.pcf} {
		good, backwards := aar("known", audio), rar("known", action12, nrCell)
		if end == r.pcf {
			good, backwards = backwards, good
		}
		for _, c := range []struct {
			req    frame
			code   uint32
			failed []byte
		}{
			{req: request(9999, end.host, "known"), code: 3001},
			{req: baseRequest(9999, origin(end.host)), code: 3001},
			{req: backwards, code: 3001},
			{req: newFrame(0xC0, good.command(), 16777238, newIDs(), good[20:]), code: 3007},
			{req: good.withFlags(0xE0), code: 3008},
			{req: good.plus(viaPCF, textAVP(282, "EPSFB.ims.test")), code: 3005},
			{req: good.without(textAVP(263, "known")), code: 5005, failed: unhex("00000107 40 000008")},
			{req: good.plus(overrun), code: 5014, failed: unhex("00000016 c0 00000c 000028af")},
			{req: good.plus(unhex("00000019 40 000000")), code: 5014, failed: unhex("00000019 40 000008")},
			{req: good.plus(unhex("00000019")), code: 5014, failed: unhex("00000019 00 000008")},
		} {
			end.send(c.req)
			got := end.read(c.req.command())
			wantOwnAnswer(t, got, c.req, c.code)
			if !slices.Equal(got.value(279), c.failed) {
				t.Errorf("%d has Failed-AVP %x, want %x", c.code, got.value(279), c.failed)
			}
		}
	}
	r.pcscf.quiet()
	r.pcf.quiet()
	none(t, r.auths)
	none(t, r.reports)
}

func TestAnswerThatNothingWaitsForIsDropped(t *testing.T) {
	r := newRig(t)
	req := aar("s")
	got := r.up(req)
	r.pcf.reply(aar("s"), result(5012))
	r.pcscf.reply(got, result(5012)) // the right identifier on the wrong link
	r.pcscf.quiet()
	r.pcf.reply(got, success)
	r.pcf.reply(got, success)
	wantFrame(t, r.pcscf.read(cmdAA), req.answer(pcfHost, success))
	r.pcf.quiet()
	r.pcscf.quiet()
}

func TestOversizedMessageClosesOnlyItsOwnLink(t *testing.T) {
	r := newRig(t)
	other := r.connect("other.ims.test")
	other.send(unhex("01 ffffff"))
	other.wantClosed()
	r.open("s")
}
