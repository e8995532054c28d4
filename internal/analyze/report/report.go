// Package report sums up the calls of a capture: figures, findings, the saving to expect and the settings that follow.
// A nil pointer is something that the capture cannot tell, and null in JSON.
package report

import (
	"encoding/json"
	"io"
	"net/netip"
	"time"

	"epsfb/internal/analyze/calls"
	"epsfb/internal/analyze/capture"
)

// formatVersion rises when a key of the JSON changes its meaning.
const formatVersion = 1

// Report is all that was found. Its text from the capture is already masked, and safe for a terminal.
type Report struct {
	Format int `json:"format"`
	Calls  int `json:"calls"`
	// FallbackShare is of the calls that began on 5G.
	FallbackShare *float64             `json:"fallback_share"`
	CallTypes     map[string]*CallType `json:"call_types"`
	// EstimatedStarts counts the calls whose times run from their first AAR, since the UE's INVITE is missing.
	EstimatedStarts  int `json:"calls_with_estimated_start"`
	TerminatingCalls int `json:"terminating_calls"`

	Savings  Savings  `json:"savings"`
	PCSCF    PCSCF    `json:"pcscf"`
	PCF      PCF      `json:"pcf"`
	Cells    Cells    `json:"cells"`
	Settings Settings `json:"settings"`
	Capture  Capture  `json:"capture"`
	// Limits say which figures the capture's gaps cost.
	Limits   []string `json:"limits"`
	Warnings []string `json:"warnings"`

	// Ladder is of the call that was asked for. Example is of the first fallback call that rang.
	Ladder  *Ladder `json:"call,omitempty"`
	Example *Ladder `json:"-"`
}

// WriteJSON writes the report as one object.
func (r *Report) WriteJSON(w io.Writer) error {
	out := json.NewEncoder(w)
	out.SetIndent("", "  ")
	return out.Encode(r)
}

// Millis is a time in whole milliseconds.
type Millis int

func millis(d time.Duration) Millis { return Millis(d.Round(time.Millisecond) / time.Millisecond) }

// Spread sums up the times of some calls.
type Spread struct {
	Calls  int    `json:"calls"`
	Mean   Millis `json:"mean_ms"`
	Median Millis `json:"median_ms"`
	P95    Millis `json:"p95_ms"`
}

// CallType holds the figures of one type of call.
type CallType struct {
	Calls int
	Times [calls.Milestones]*Spread
	// Onward runs from the INVITE's leaving to the first response, and so needs no access side.
	Onward *Spread
	// Setups is every call's time to its 180.
	Setups *Distribution
}

var milestoneKeys = [calls.Milestones]string{
	calls.Authorized: "aaa", calls.Located: "location", calls.Left: "leaving", calls.Progressed: "progress", calls.Rang: "setup",
}

// MarshalJSON writes flat keys, such as setup_mean_ms.
func (t *CallType) MarshalJSON() ([]byte, error) {
	flat := map[string]*int{"calls": &t.Calls}
	add := func(key string, s *Spread) {
		var mean, median, p95 *int
		count := 0
		if s != nil {
			count, mean, median, p95 = s.Calls, new(int(s.Mean)), new(int(s.Median)), new(int(s.P95))
		}
		flat[key+"_calls"], flat[key+"_mean_ms"], flat[key+"_median_ms"], flat[key+"_p95_ms"] = &count, mean, median, p95
	}
	for milestone, key := range milestoneKeys {
		add(key, t.Times[milestone])
	}
	add("leaving_to_response", t.Onward)
	return json.Marshal(flat)
}

// Savings are for each fallback call.
type Savings struct {
	Probe             *Spread `json:"probe"`
	UpgradedCore      *Spread `json:"upgraded_core"`
	LocationDependent *Spread `json:"location_dependent"`
	// BoundedCalls counts the calls whose saving with the probe is cut by their own 183.
	BoundedCalls int `json:"calls_bounded_by_183"`
	// NeedNoLocation counts the calls that location_dependent would not hold.
	NeedNoLocation *int        `json:"calls_that_need_no_location"`
	Assumptions    Assumptions `json:"assumptions"`
}

// Assumptions are what each saving rests on, in words.
type Assumptions struct {
	All               string `json:"all"`
	Probe             string `json:"probe"`
	UpgradedCore      string `json:"upgraded_core"`
	LocationDependent string `json:"location_dependent"`
}

// The values of PCSCF.AAROn.
const (
	OnInvite = "invite"
	OnAnswer = "answer"
	NoAAR    = "none"
)

// PCSCF says what kind of P-CSCF the capture shows. Each finding goes by most calls.
type PCSCF struct {
	Addresses    []netip.Addr `json:"addresses"`
	AAROn        *string      `json:"aar_on"`
	HoldsInvite  *bool        `json:"holds_invite"`
	HeldCalls    int          `json:"calls_held"`
	UnheldCalls  int          `json:"calls_not_held"`
	AsksLocation *bool        `json:"asks_location"`
	AsksFallback *bool        `json:"asks_eps_fallback"`
}

// PCF says what the PCF agrees to and sends.
type PCF struct {
	// NetLoc and FallbackReport are true if the feature was agreed or its report was sent.
	NetLoc         *bool `json:"netloc"`
	FallbackReport *bool `json:"eps_fallback_report"`
	// EarlyNR is true if fallback calls get their 5G cell reported, as on an upgraded core.
	EarlyNR  *bool   `json:"early_5g_report"`
	NCISpare *string `json:"nci_spare"`
	MNCOrder *string `json:"mnc_order"`
	// Conflicts counts the calls that fit only the other nci_spare or mnc_order, as when two PCFs differ.
	Conflicts int `json:"calls_against_these_settings"`

	Accepted        int `json:"aars_accepted"`
	Refused         int `json:"aars_refused"`
	NRReports       int `json:"reports_of_5g_location"`
	LTEReports      int `json:"reports_of_4g_location"`
	FallbackReports int `json:"reports_of_eps_fallback"`
	NoLocation      int `json:"reports_of_no_location"`
}

// Cells is about the cells of the calls. What needs a cell map is nil without one.
type Cells struct {
	// Compared counts the fallback calls whose 5G and 4G cells are both in the map.
	Compared        *int `json:"calls_compared"`
	DifferentArea   *int `json:"calls_in_different_areas"`
	DifferentRegion *int `json:"calls_in_different_regions"`
	Unmapped        *int `json:"unmapped"`
	// Missing lists the unmapped cells that were seen most.
	Missing []MissingCell `json:"unmapped_cells"`
}

// MissingCell is a cell that the map lacks.
type MissingCell struct {
	RAT   string `json:"rat"`
	Cell  string `json:"cell"`
	Calls int    `json:"calls"`
}

// Settings are what the findings suggest.
type Settings struct {
	// Summary lists the keys that the capture decided, as "key: value".
	Summary []string `json:"summary"`
	YAML    string   `json:"yaml"`
}

// Capture is about the packets.
type Capture struct {
	Packets     int        `json:"packets"`
	Began       *time.Time `json:"began"`
	Seconds     float64    `json:"seconds"`
	SIPMessages int        `json:"sip_messages"`
	RxMessages  int        `json:"rx_messages"`
	// UnmatchedSessions have audio, and no INVITE in the capture.
	UnmatchedSessions int            `json:"rx_sessions_without_call"`
	Unreadable        map[string]int `json:"unreadable"`

	first, last capture.Time
}

// Count notes one packet.
func (c *Capture) Count(at capture.Time) {
	if c.Packets == 0 {
		c.first, c.last = at, at
	}
	c.Packets, c.first, c.last = c.Packets+1, min(c.first, at), max(c.last, at)
}
