package main

import (
	"fmt"
	"strings"
)

// A window is the span that a rate is taken over.
type window string

const (
	perStep    window = "$__rate_interval"
	wholeRange window = "$__range"
)

// series selects a metric of the chosen instances.
func series(metric string, matchers ...string) string {
	return metric + "{" + strings.Join(append([]string{`instance=~"$instance"`}, matchers...), ", ") + "}"
}

// rate is a counter's growth per second, summed over all labels but those in by.
func (w window) rate(by, metric string, matchers ...string) string {
	sum := "sum"
	if by != "" {
		sum = "sum by (" + by + ") "
	}
	return fmt.Sprintf("%s(rate(%s[%s]))", sum, series(metric, matchers...), w)
}

// mean is exact, whereas a quantile is interpolated within a bucket.
func (w window) mean(by, histogram string, matchers ...string) string {
	return ratio(w.rate(by, histogram+"_sum", matchers...), w.rate(by, histogram+"_count", matchers...))
}

func (w window) p95(by, histogram string, matchers ...string) string {
	// The comparison drops the NaN of a histogram with no observations.
	return "histogram_quantile(0.95, " + w.rate(strings.TrimSuffix("le, "+by, ", "), histogram+"_bucket", matchers...) + ") >= 0"
}

// ratio has no value, rather than NaN, while nothing happens.
func ratio(part, whole string) string { return part + " / (" + occurring(whole) + ")" }

// occurring keeps label values that never occur out of a legend.
func occurring(rate string) string { return rate + " > 0" }
