package metrics_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"epsfb/metrics"
)

func Example() {
	m := metrics.New(func() metrics.Snapshot {
		return metrics.Snapshot{Calls: 3, Rx: metrics.RxStatus{Peers: []metrics.PeerStatus{{Address: "pcf.example.org:3868", Up: true}}}}
	})

	located, err := metrics.ParseReason("location")
	if err != nil {
		log.Fatal(err)
	}
	prack, err := metrics.ParseCarrier("prack")
	if err != nil {
		log.Fatal(err)
	}
	m.ObserveCall(&metrics.Note{Kind: metrics.Released, Reason: located, Elapsed: 125 * time.Millisecond})
	m.ObserveCall(&metrics.Note{Kind: metrics.Ended, Summary: metrics.CallSummary{Type: metrics.EPSFallback, Optimised: true, Carrier: prack}})

	scrape := httptest.NewRecorder()
	m.Handler().ServeHTTP(scrape, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for line := range strings.Lines(scrape.Body.String()) {
		for _, name := range []string{"calls_active", "calls_total", "invite_hold_seconds_sum", "lte_cell_carried_total", "rx_peer_up"} {
			if strings.HasPrefix(line, "epsfb_"+name) && !strings.HasSuffix(line, " 0\n") {
				fmt.Print(line)
			}
		}
	}
	// Output:
	// epsfb_calls_active 3
	// epsfb_calls_total{call_type="eps_fallback",direction="originating"} 1
	// epsfb_invite_hold_seconds_sum{reason="location"} 0.125
	// epsfb_lte_cell_carried_total{message="prack"} 1
	// epsfb_rx_peer_up{peer="pcf.example.org:3868"} 1
}

func ExampleParseReason() {
	_, err := metrics.ParseReason("none")
	fmt.Println(err)
	// Output: "none" is not a reason for which an INVITE leaves
}
