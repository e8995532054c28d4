//go:build peers

package main

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	labelValuesCall = regexp.MustCompile(`^label_values\((.+), (\w+)\)$`)
	legendLabel     = regexp.MustCompile(`\{\{(\w+)\}\}`)
	selector        = regexp.MustCompile(`(epsfb_\w+|process_\w+|\bup\b)(?:\{([^}]*)\})?`)
	matcher         = regexp.MustCompile(`(\w+)[=!][=~]?"([^"]*)"`)
)

// scrapedDemo is a Prometheus that scrapes `epsfb demo --serve`.
type scrapedDemo struct {
	server
	instance string
	deadline time.Time // by which calls of every kind have ended and been scraped
}

func TestAgainstAPrometheusThatScrapesTheDemo(t *testing.T) {
	instance := startDemo(t)
	d := scrapedDemo{startPrometheus(t, instance), instance, time.Now().Add(patience)}
	t.Run("the instance variable lists the demo", d.variableListsTheDemo)
	t.Run("every panel has data", d.everyPanelHasData)
	t.Run("no panel shows an instance that is not chosen", d.panelsFollowTheVariable)
	t.Run("the top row shows the demo's figures", d.topRowIsPlausible)
	t.Run("every metric and label value in an alert exists", d.alertsNameWhatExists)
	t.Run("Prometheus evaluates every alert", d.alertsAreEvaluated)
}

func (d scrapedDemo) expect(t *testing.T, what string, try func() error) {
	t.Helper()
	if err := eventually(d.deadline, try); err != nil {
		t.Errorf("%s: %v", what, err)
	}
}

// draw runs a panel's query as Grafana would, with instances as the value of the variable.
func (d scrapedDemo) draw(q target, instances string) ([]curve, error) {
	return d.evaluate(strings.NewReplacer("$instance", instances, "$__rate_interval", "20s", "$__range", "1800s").Replace(q.Expr), q.Instant)
}

func (d scrapedDemo) variableListsTheDemo(t *testing.T) {
	queries := 0
	for _, v := range readBoard(t).Templating.List {
		if v.Type != "query" {
			continue
		}
		queries++
		call := labelValuesCall.FindStringSubmatch(v.Query)
		if call == nil || v.Name != "instance" || v.AllValue != ".*" {
			t.Fatalf("this test cannot run the variable %+v", v)
		}
		d.expect(t, v.Query, func() error {
			values, err := d.labelValues(call[1], call[2])
			if err == nil && !slices.Equal(values, []string{d.instance}) {
				return fmt.Errorf("it lists %q", values)
			}
			return err
		})
	}
	if queries == 0 {
		t.Error("there is no such variable")
	}
}

func (d scrapedDemo) everyPanelHasData(t *testing.T) {
	chosen := strings.ReplaceAll(d.instance, ".", `\\.`)
	for _, p := range readBoard(t).Panels {
		for _, q := range p.Targets {
			for _, instances := range []string{".*", chosen} {
				d.expect(t, p.Title+": "+q.Expr, func() error {
					curves, err := d.draw(q, instances)
					if err != nil {
						return err
					}
					zeroWhenHealthy := strings.Contains(q.Expr, "_errors_total") || strings.Contains(q.Expr, "_warnings")
					return drawable(curves, q.LegendFormat, zeroWhenHealthy)
				})
			}
		}
	}
}

// drawable refuses mere zeros, which every series has from the start, unless they are what a sound demo gives.
func drawable(curves []curve, legend string, zeroIsRight bool) error {
	if len(curves) == 0 {
		return errors.New("no data")
	}
	highest := 0.0
	for _, c := range curves {
		for _, label := range legendLabel.FindAllStringSubmatch(legend, -1) {
			if c.Labels[label[1]] == "" {
				return fmt.Errorf("the legend's %s is not in %v", label[0], c.Labels)
			}
		}
		highest = max(highest, float64(slices.Max(c.Values))) // NaN spreads through both
	}
	if math.IsNaN(highest) || math.IsInf(highest, 0) || highest == 0 && !zeroIsRight {
		return fmt.Errorf("the highest value is %v", highest)
	}
	return nil
}

func (d scrapedDemo) panelsFollowTheVariable(t *testing.T) {
	for _, p := range readBoard(t).Panels {
		for _, q := range p.Targets {
			if curves, err := d.draw(q, "another"); err != nil || len(curves) > 0 {
				t.Errorf("%s: %s gives %d series and the error %v", p.Title, q.Expr, len(curves), err)
			}
		}
	}
}

// The ranges are wide enough for a loaded machine. They catch a wrong unit, an inverted ratio or a missing call type.
func (d scrapedDemo) topRowIsPlausible(t *testing.T) {
	top := readBoard(t).Panels
	for _, want := range []struct {
		panel     panel
		callType  string
		low, high sample
	}{
		{top[0], "eps_fallback", 1.5, 10},
		{top[0], "vonr", 1.5, 10},
		{top[1], "", 0.1, 3},
		{top[2], "", 0.3, 0.8},
	} {
		d.expect(t, want.panel.Title, func() error {
			curves, err := d.draw(want.panel.Targets[0], ".*")
			if err == nil && !slices.ContainsFunc(curves, func(c curve) bool {
				last := c.Values[len(c.Values)-1]
				return c.Labels["call_type"] == want.callType && want.low < last && last < want.high
			}) {
				return fmt.Errorf("no series of type %q ends between %v and %v in %v", want.callType, want.low, want.high, curves)
			}
			return err
		})
	}
}

// promtool's cases bring their own series, so they cannot notice a name that epsfb does not export.
func (d scrapedDemo) alertsNameWhatExists(t *testing.T) {
	for name, expr := range readAlerts(t) {
		selectors := selector.FindAllStringSubmatch(expr, -1)
		if len(selectors) == 0 {
			t.Errorf("%s names no metric of epsfb", name)
		}
		for _, s := range selectors {
			metric := s[1]
			wanted := []string{metric}
			for _, m := range matcher.FindAllStringSubmatch(s[2], -1) {
				for value := range strings.SplitSeq(m[2], "|") {
					wanted = append(wanted, fmt.Sprintf("%s{%s=%q}", metric, m[1], value))
				}
			}
			for _, series := range wanted {
				if curves, err := d.evaluate(series, true); err != nil || len(curves) == 0 {
					t.Errorf("%s: there is no %s (error: %v)", name, series, err)
				}
			}
		}
	}
}

func (d scrapedDemo) alertsAreEvaluated(t *testing.T) {
	type rules struct {
		Groups []struct {
			Rules []struct{ Name, Health, LastError string }
		}
	}
	d.expect(t, "the rules", func() error {
		loaded, err := ask[rules](d.server, "rules", nil)
		if err != nil {
			return err
		}
		missing := readAlerts(t)
		for _, group := range loaded.Groups {
			for _, rule := range group.Rules {
				if rule.Health != "ok" {
					return fmt.Errorf("%+v", rule)
				}
				delete(missing, rule.Name)
			}
		}
		if len(missing) > 0 {
			return fmt.Errorf("not loaded: %v", missing)
		}
		return nil
	})
}
