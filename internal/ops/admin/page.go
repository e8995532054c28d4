package admin

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"

	"go.uber.org/zap"
	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"epsfb/internal/call"
	"epsfb/internal/ops/status"
	"epsfb/internal/ops/trace"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
)

// pageTemplate is parsed when first wanted: most sidecars are never looked at.
var pageTemplate = sync.OnceValue(func() *template.Template {
	english := message.NewPrinter(language.English)
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"style":      func() template.CSS { return template.CSS(pageCSS) },
		"count":      english.Sprint,
		"ms":         func(t trace.Millis) string { return english.Sprintf("%.0f", float64(t)) },
		"tenths":     func(t trace.Millis) string { return english.Sprintf("%.1f", float64(t)) },
		"typeName":   typeName,
		"parties":    trace.Parties,
		"splitAfter": strings.SplitAfter,
	}).Parse(pageHTML))
})

// contentPolicy allows the page's own style and nothing else: no script, and no request to anywhere.
func contentPolicy() string {
	digest := sha256.Sum256([]byte(pageCSS))
	return fmt.Sprintf("default-src 'none'; style-src 'sha256-%s'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
		base64.StdEncoding.EncodeToString(digest[:]))
}

const pageCalls = 25

// page is what page.html shows.
type page struct {
	status.Snapshot
	Chart   chart
	Faults  []faultCount
	List    []trace.Call
	Ladders []ladder
	// Missing is set if the call that was asked for is not kept.
	Missing bool
	// ByNumber is set if List is what a search for a number found.
	ByNumber bool

	Notable, Live bool
	query         url.Values
}

func (h handlers) page(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	p := page{
		Snapshot: h.Snapshot(), Chart: newChart(h.Calls.Setups()),
		Notable: query.Get("show") == "notable", Live: query.Get("live") == "on", query: query,
	}
	p.Faults = slices.Concat(faultsOf("SIP", p.SIP.Errors), faultsOf("Rx", p.Rx.Errors), faultsOf("State", p.State.Errors))
	if p.Notable {
		p.List = h.Calls.Notable(pageCalls)
	} else {
		p.List = h.Calls.Recent(pageCalls)
	}
	// The one search box sends call_id, whatever is typed into it.
	typed := cmp.Or(query.Get("call_id"), query.Get("number"))
	chosen := h.chosen(query, typed, p.List)
	if number, ok := trace.ParseNumber(typed); ok && len(chosen) == 0 {
		chosen = h.Calls.FindNumber(number)
		p.List, p.ByNumber = chosen, true
		query.Del("call_id") // or the page's links would show the number
	}
	query.Del("number")
	for _, c := range chosen {
		p.Ladders = append(p.Ladders, newLadder(c))
	}
	askedForOne := query.Has("call") || typed != ""
	p.Missing = askedForOne && len(chosen) == 0

	var body bytes.Buffer
	if err := pageTemplate().Execute(&body, p); err != nil {
		h.log.Error("the page could not be drawn", zap.Error(err))
		http.Error(w, "the page could not be drawn", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", contentPolicy())
	_, _ = body.WriteTo(w) // only the client's going away can fail it
}

// chosen returns the calls that the query asks for, or else the newest listed one that has a whole story to tell.
func (h handlers) chosen(query url.Values, callID string, listed []trace.Call) []trace.Call {
	if callID != "" {
		return h.Calls.Find(callID)
	}
	number, _ := strconv.ParseUint(query.Get("call"), 10, 64) // zero is no call
	serial := call.ID(number)
	if !query.Has("call") && len(listed) > 0 {
		serial = listed[max(0, slices.IndexFunc(listed, func(c trace.Call) bool { return c.Status != 0 }))].Serial
	}
	if c, ok := h.Calls.BySerial(serial); ok {
		return []trace.Call{c}
	}
	return nil
}

// With returns this page's address with one parameter set, or taken out if value is empty.
func (p page) With(key, value string) string {
	query := maps.Clone(p.query)
	if key == "call" {
		query.Del("call_id")
	}
	if query.Set(key, value); value == "" {
		query.Del(key)
	}
	return "?" + query.Encode()
}

// Shows reports whether that call's ladder is on the page.
func (p page) Shows(serial call.ID) bool {
	return slices.ContainsFunc(p.Ladders, func(l ladder) bool { return l.Serial == serial })
}

// Linked reports whether any PCF can be reached.
func (p page) Linked() bool {
	return slices.ContainsFunc(p.Rx.Peers, func(peer status.Peer) bool { return peer.Up })
}

type faultCount struct {
	Part, Kind string
	Count      uint64
}

func faultsOf(part string, counts map[string]uint64) (faults []faultCount) {
	for _, kind := range slices.Sorted(maps.Keys(counts)) {
		if counts[kind] > 0 {
			faults = append(faults, faultCount{part, kind, counts[kind]})
		}
	}
	return faults
}

func typeName(callType string) string {
	names := map[string]string{call.EPSFallback.String(): "EPS fallback", call.VoNR.String(): "VoNR", call.VoLTE.String(): "VoLTE"}
	return cmp.Or(names[callType], "Other")
}
