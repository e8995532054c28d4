package rx

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/dict"
)

// The tests lay out their own bytes from RFC 6733 clauses 3 and 4.1, and use none of the product's codec or constants.

const (
	cmdCE, cmdRA, cmdAA, cmdAS, cmdST, cmdDW, cmdDP = 257, 258, 265, 274, 275, 280, 282

	selfHost   = "epsfb.ims.test"
	pcscfHost  = "pcscf.ims.test"
	pcfHost    = "pcf.ims.test"
	backupHost = "backup.ims.test"
)

// AVPs as the specification lays them out: code, flags, length, vendor, value.
var (
	action12     = unhex("00000201 c0 000010 000028af 0000000c")
	action17     = unhex("00000201 c0 000010 000028af 00000011")
	wantLocation = unhex("00000218 80 000010 000028af 00000000")
	list1NetLoc  = unhex(`00000274 80 000038 000028af
		0000010a 40 00000c 000028af
		00000275 80 000010 000028af 00000001
		00000276 80 000010 000028af 00000033`)
	list2Fallback = unhex(`00000274 80 000038 000028af
		0000010a 40 00000c 000028af
		00000275 80 000010 000028af 00000002
		00000276 80 000010 000028af 00000100`)
	viaPCSCF = unhex("0000011a 40 000016 70637363662e696d732e74657374 0000")
	viaPCF   = unhex("0000011a 40 000014 7063662e696d732e74657374")

	nrCell  = vendorAVP(22, unhex("89 64f010 de0400 64f010 0de0575000"))
	lteCell = vendorAVP(22, unhex("82 64f010 d80a 64f010 0599a41f"))

	audio      = vendorAVP(517, vendorAVP(518, u32(1)), vendorAVP(520, u32(0)))
	signalling = vendorAVP(517, vendorAVP(518, u32(0)), vendorAVP(519, vendorAVP(509, u32(0)), vendorAVP(512, u32(2))))
	success    = result(2001)
	rxApp      = baseAVP(258, u32(16777236))
)

const nrCellID, lteCellID = "46001DE0400DE0575000", "46001D80A599A41F"

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	if err != nil {
		panic(err)
	}
	return b
}

func u32(v uint32) []byte { return binary.BigEndian.AppendUint32(nil, v) }

func rawAVP(code, flags uint32, rest ...[]byte) []byte {
	data := slices.Concat(rest...)
	return slices.Concat(u32(code), u32(flags<<24|uint32(8+len(data))), data, make([]byte, -len(data)&3))
}

func baseAVP(code uint32, data ...[]byte) []byte { return rawAVP(code, 0x40, data...) }
func textAVP(code uint32, s string) []byte       { return baseAVP(code, []byte(s)) }
func result(code uint32) []byte                  { return baseAVP(268, u32(code)) }
func specificAction(v uint32) []byte             { return vendorAVP(513, u32(v)) }

func vendorAVP(code uint32, data ...[]byte) []byte {
	return rawAVP(code, 0xC0, u32(10415), slices.Concat(data...))
}

func experimental(code uint32) []byte {
	return baseAVP(297, baseAVP(266, u32(10415)), baseAVP(298, u32(code)))
}

func list(id, bits uint32) []byte {
	return vendorAVP(628, baseAVP(266, u32(10415)), vendorAVP(629, u32(id)), vendorAVP(630, u32(bits)))
}

func origin(host string) []byte { return slices.Concat(textAVP(264, host), textAVP(296, "ims.test")) }

// frame is a Diameter message.
type frame []byte

var lastID atomic.Uint32

func newFrame(flags, command, app uint32, ids []byte, avps ...[]byte) frame {
	body := slices.Concat(avps...)
	return slices.Concat(u32(1<<24|uint32(20+len(body))), u32(flags<<24|command), u32(app), ids, body)
}

func newIDs() []byte { return slices.Concat(u32(lastID.Add(1)), u32(lastID.Add(1))) }

func baseRequest(command uint32, avps ...[]byte) frame {
	return newFrame(0x80, command, 0, newIDs(), avps...)
}

func request(command uint32, host, session string, avps ...[]byte) frame {
	return newFrame(0xC0, command, 16777236, newIDs(),
		textAVP(263, session), rxApp, origin(host), textAVP(283, "ims.test"), slices.Concat(avps...))
}

func aar(session string, avps ...[]byte) frame { return request(cmdAA, pcscfHost, session, avps...) }
func str(session string) frame                 { return request(cmdST, pcscfHost, session, baseAVP(295, u32(1))) }

func rar(session string, avps ...[]byte) frame {
	return request(cmdRA, pcfHost, session, textAVP(293, afOf(session)), slices.Concat(avps...))
}

// afOf returns the host that opened a session, to which a PCF addresses its requests.
func afOf(session string) string {
	if strings.HasPrefix(session, selfHost+";") {
		return selfHost
	}
	return pcscfHost
}

func asr(session string) frame {
	return request(cmdAS, pcfHost, session, textAVP(293, afOf(session)), vendorAVP(500, u32(0)))
}

func (f frame) word(i int) uint32 { return binary.BigEndian.Uint32(f[4*i:]) }
func (f frame) flags() uint32     { return f.word(1) >> 24 }
func (f frame) command() uint32   { return f.word(1) & 0xFFFFFF }

func (f frame) answer(host string, avps ...[]byte) frame {
	var session []byte
	if id := f.value(263); id != nil {
		session = baseAVP(263, id)
	}
	return newFrame(f.flags()&0x40, f.command(), f.word(2), f[12:20], session, origin(host), slices.Concat(avps...))
}

// plus returns f with more AVPs at its end.
func (f frame) plus(avps ...[]byte) frame {
	return newFrame(f.flags(), f.command(), f.word(2), f[12:20], f[20:], slices.Concat(avps...))
}

func (f frame) without(old []byte) frame {
	if !bytes.Contains(f[20:], old) {
		panic("the bytes to remove are not in the frame")
	}
	return newFrame(f.flags(), f.command(), f.word(2), f[12:20], bytes.Replace(f[20:], old, nil, 1))
}

func (f frame) withFlags(flags byte) frame {
	f = slices.Clone(f)
	f[4] = flags
	return f
}

func (f frame) has(avp []byte) bool { return bytes.Contains(f[20:], avp) }

// value returns the data of the first AVP with the code and no vendor.
func (f frame) value(code uint32) []byte {
	for rest := f[20:]; len(rest) >= 8; {
		size := int(rest.word(1) & 0xFFFFFF)
		if size < 8 || size > len(rest) {
			break
		}
		if rest.word(0) == code && rest[4]&0x80 == 0 {
			return rest[8:size]
		}
		rest = rest[min((size+3)&^3, len(rest)):]
	}
	return nil
}

// wantRelayed compares all but the Hop-by-Hop Identifier.
func wantRelayed(t testing.TB, got, want frame) {
	t.Helper()
	want = slices.Clone(want)
	copy(want[12:16], got[12:16])
	wantFrame(t, got, want)
}

func wantFrame(t testing.TB, got, want frame) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("wrong bytes\n got %x\nwant %x", []byte(got), []byte(want))
	}
}

// wantOwnAnswer checks an answer that epsfb made itself, and has go-diameter decode it.
func wantOwnAnswer(t testing.TB, got, req frame, code uint32) {
	t.Helper()
	flags := req.flags() & 0x40
	if code/1000 == 3 {
		flags |= 0x20
	}
	if got.flags() != flags || !bytes.Equal(got[5:20], req[5:20]) {
		t.Fatalf("header %x does not answer %x with flags %#x", []byte(got[:20]), []byte(req[:20]), flags)
	}
	if !got.has(result(code)) || !got.has(origin(selfHost)) || !bytes.Equal(got.value(263), req.value(263)) {
		t.Fatalf("want our own answer with result %d and the Session-Id, got result %x in %q", code, got.value(268), got)
	}
	if got.value(279) == nil && code != 3001 && code != 3007 { // go-diameter refuses an empty example in Failed-AVP
		decode(t, got)
	}
}

func decode(t testing.TB, f frame) *diam.Message {
	t.Helper()
	m, err := diam.ReadMessage(bytes.NewReader(f), dict.Default)
	if err != nil {
		t.Fatalf("go-diameter cannot decode %x: %v", []byte(f), err)
	}
	return m
}
