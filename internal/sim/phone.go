package sim

import (
	"fmt"
	"net/netip"
	"time"

	"epsfb/internal/sim/rxwire"
)

// Voice says how a phone carries a call.
type Voice uint8

// The ways to carry a call.
const (
	VoNR     Voice = iota // on NR, and stays there
	Fallback              // on NR, and is moved to LTE when a voice bearer is asked for
	VoLTE                 // on LTE
)

// Core says what the 5G core that serves a phone can report.
type Core uint8

// The kinds of core.
const (
	// Upgraded is the paper's proposal: a Standard core that also reports the 5G cell as a fallback starts, to an AF that
	// subscribed to EPS_FALLBACK.
	Upgraded Core = iota
	// Legacy is a Standard core from before EPSFallbackReport.
	Legacy
	// Silent agrees to report and never does.
	Silent
	// Standard follows the specifications. A location that is asked for before a fallback is reported at once
	// (TS 29.214 clause 4.4.6.7), and one that is asked for during it at its end (TS 29.512 clause B.3.6.3).
	Standard
)

// WithoutMedia says what a PCF does with a first AAR that has no audio and asks for the location.
type WithoutMedia uint8

// What such an AAR can meet. The specifications ask for the first.
const (
	Accept           WithoutMedia = iota
	AcceptSignalling              // only in the form of TS 29.214 clause A.10.3; any other is refused
	Refuse
	AcceptAndNeverReport
	Ignore // no answer, and no session
)

// Phone is a subscriber. Its address is only ever written into messages.
type Phone struct {
	Number string // E.164, with the plus
	Addr   netip.AddrPort
	Voice  Voice
	Core   Core
	// WithoutMedia is what the phone's PCF does with a session that only asks for the location.
	WithoutMedia WithoutMedia
	NR, LTE      rxwire.Cell   // the cells that cover it
	Move         time.Duration // how long its fallback takes
}

// PaperPhone stands in the cells of the paper's trace.
func PaperPhone(voice Voice) Phone {
	p := NewPhone(0, voice)
	p.NR = rxwire.Cell{MCC: "460", MNC: "01", TAC: "DE0400", ID: "DE0575000"}
	p.LTE = rxwire.Cell{MCC: "460", MNC: "01", TAC: "D80A", ID: "599A41F"}
	return p
}

const (
	// Areas is the number of tracking areas on each RAT that NewPhone spreads phones over.
	Areas = 200
	// MaxPhones bounds the serial numbers of phones.
	MaxPhones = 1 << 24
)

// NewPhone returns a phone whose number, address and cells no other serial number shares, so that a location
// on the wrong call shows. It stands in area serial % Areas.
func NewPhone(serial int, voice Voice) Phone {
	ip := [16]byte{0x20, 0x01, 0x0d, 0xb8, 0, byte(serial >> 16), byte(serial >> 8), byte(serial), 15: 1}
	return Phone{
		Number: fmt.Sprintf("+86156%08d", serial),
		Addr:   netip.AddrPortFrom(netip.AddrFrom16(ip), 44726),
		Voice:  voice,
		NR:     rxwire.Cell{MCC: "460", MNC: "01", TAC: fmt.Sprintf("A1%04X", serial%Areas), ID: fmt.Sprintf("A%06X01", serial)},
		LTE:    rxwire.Cell{MCC: "460", MNC: "01", TAC: fmt.Sprintf("B1%02X", serial%Areas), ID: fmt.Sprintf("B%06X", serial)},
	}
}

// Idle is the cell where the phone camps between calls.
func (p Phone) Idle() rxwire.Cell {
	if p.Voice == VoLTE {
		return p.LTE
	}
	return p.NR
}

// OwnPANI is the P-Access-Network-Info that a phone writes in that cell.
func OwnPANI(c rxwire.Cell) string { return c.Class() + "-TDD;utran-cell-id-3gpp=" + c.String() }

// NetworkPANI is the P-Access-Network-Info that a P-CSCF writes for the phone. The cell is optional.
func (p Phone) NetworkPANI(class string, c rxwire.Cell) string {
	if c != (rxwire.Cell{}) {
		class += ";utran-cell-id-3gpp=" + c.String()
	}
	ip := p.Addr.Addr().String()
	if p.Addr.Addr().Is6() {
		ip = "[" + ip + "]"
	}
	return fmt.Sprintf("%s;network-provided;ue-ip=%s;ue-port=%d", class, ip, p.Addr.Port())
}

// CellMap is a cell map for PaperPhone and NewPhone. Area a has area code 025, and region code 300+a on NR and 600+a on LTE.
func CellMap() []byte {
	csv := []byte("rat,mcc,mnc,tac,cell_id,area_code,region_code\n" +
		"NR,460,01,0xDE0400,0xDE0575000,025,250\nLTE,460,01,0xD80A,0x599A41F,025,251\n")
	for a := range Areas {
		csv = fmt.Appendf(csv, "NR,460,01,0xA1%04X,,025,%d\nLTE,460,01,0xB1%02X,,025,%d\n", a, 300+a, a, 600+a)
	}
	return csv
}
