package main

import (
	"maps"
	"regexp"
	"slices"
	"testing"

	"go.yaml.in/yaml/v3"
)

const prometheusFolder = checkout + "/configs/prometheus"

// readAlerts returns each alert's expression by its name.
func readAlerts(t *testing.T) map[string]string {
	t.Helper()
	var file struct {
		Groups []struct {
			Rules []struct{ Alert, Expr string }
		}
	}
	if err := yaml.Unmarshal(readFile(t, prometheusFolder+"/alerts.yml"), &file); err != nil {
		t.Fatal(err)
	}
	alerts := map[string]string{}
	for _, group := range file.Groups {
		for _, rule := range group.Rules {
			alerts[rule.Alert] = rule.Expr
		}
	}
	if len(alerts) == 0 {
		t.Fatal("there are no alerts")
	}
	return alerts
}

func TestEveryAlertHasACaseThatFiresAndOneThatDoesNot(t *testing.T) {
	var file struct {
		Tests []struct {
			Cases []struct {
				Alertname string
				Expected  []yaml.Node `yaml:"exp_alerts"`
			} `yaml:"alert_rule_test"`
		}
	}
	if err := yaml.Unmarshal(readFile(t, prometheusFolder+"/alerts_test.yml"), &file); err != nil {
		t.Fatal(err)
	}
	fires, rests := map[string]bool{}, map[string]bool{}
	for _, test := range file.Tests {
		for _, c := range test.Cases {
			if len(c.Expected) > 0 {
				fires[c.Alertname] = true
			} else {
				rests[c.Alertname] = true
			}
		}
	}
	for name := range readAlerts(t) {
		if !fires[name] || !rests[name] {
			t.Errorf("%s has a case that fires: %t; one that does not: %t", name, fires[name], rests[name])
		}
	}
}

func TestTheManualHasASectionForEachAlertAndNoOther(t *testing.T) {
	var sections []string
	for _, heading := range regexp.MustCompile(`(?m)^### (Epsfb\w+)$`).FindAllSubmatch(readFile(t, checkout+"/docs/alerts.md"), -1) {
		sections = append(sections, string(heading[1]))
	}
	slices.Sort(sections)
	if alerts := slices.Sorted(maps.Keys(readAlerts(t))); !slices.Equal(sections, alerts) {
		t.Errorf("docs/alerts.md explains\n%v\nand the alerts are\n%v", sections, alerts)
	}
}
