package main

import (
	"github.com/grafana/grafana-foundation-sdk/go/cog"
	"github.com/grafana/grafana-foundation-sdk/go/cog/variants"
	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/heatmap"
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/stat"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
	"github.com/grafana/grafana-foundation-sdk/go/units"
)

const panelHeight = 8

type query struct{ legend, expr string }

func dataSource() common.DataSourceRef {
	return common.DataSourceRef{Type: new("prometheus"), Uid: new("${datasource}")}
}

func (q query) target(index int) *prometheus.DataqueryBuilder {
	return prometheus.NewDataqueryBuilder().RefId(string(rune('A' + index))).Datasource(dataSource()).Expr(q.expr).LegendFormat(q.legend)
}

func graph(width uint32, title, about, unit string, queries ...query) *timeseries.PanelBuilder {
	var targets []cog.Builder[variants.Dataquery]
	for i, q := range queries {
		targets = append(targets, q.target(i).Range())
	}
	return timeseries.NewPanelBuilder().Title(title).Description(about).Span(width).Height(panelHeight).
		Datasource(dataSource()).Targets(targets).Unit(unit).Min(0).
		Legend(common.NewVizLegendOptionsBuilder().ShowLegend(true).
			DisplayMode(common.LegendDisplayModeList).Placement(common.LegendPlacementBottom)).
		Tooltip(common.NewVizTooltipOptionsBuilder().Mode(common.TooltipDisplayModeMulti).Sort(common.SortOrderDescending))
}

// stacked shows events per second, as parts of a whole.
func stacked(width uint32, title, about string, q query) *timeseries.PanelBuilder {
	return graph(width, title, about, units.CountsPerSecond, q).
		FillOpacity(40).Stacking(common.NewStackingConfigBuilder().Mode(common.StackingModeNormal))
}

// figure shows the value at the end of the time range.
func figure(width uint32, title, about, unit string, q query) *stat.PanelBuilder {
	return stat.NewPanelBuilder().Title(title).Description(about).Span(width).Height(panelHeight).
		Datasource(dataSource()).WithTarget(q.target(0).Instant()).Unit(unit).
		GraphMode(common.BigValueGraphModeNone).ColorMode(common.BigValueColorModeNone).
		Orientation(common.VizOrientationAuto).
		ReduceOptions(common.NewReduceDataOptionsBuilder().Calcs([]string{"lastNotNull"}))
}

// state shows a gauge that is 1 when all is well and 0 when not.
func state(width uint32, title, about, good, bad string, q query) *stat.PanelBuilder {
	words := dashboard.ValueMap{Type: dashboard.MappingTypeValueToText, Options: map[string]dashboard.ValueMappingResult{
		"0": {Text: &bad, Color: new("red")},
		"1": {Text: &good, Color: new("green")},
	}}
	return figure(width, title, about, units.NoUnit, q).
		Mappings([]dashboard.ValueMapping{{ValueMap: &words}}).
		ColorMode(common.BigValueColorModeBackground).TextMode(common.BigValueTextModeValueAndName)
}

// heatMap shows a histogram of seconds.
func heatMap(width uint32, title, about, histogram string) *heatmap.PanelBuilder {
	q := query{"{{le}}", perStep.rate("le", histogram+"_bucket")}
	return heatmap.NewPanelBuilder().Title(title).Description(about).Span(width).Height(panelHeight).
		Datasource(dataSource()).WithTarget(q.target(0).Range().Format(prometheus.PromQueryFormatHeatmap)).
		MaxDataPoints(120).Calculate(false).
		Color(heatmap.NewHeatmapColorOptionsBuilder().Mode(heatmap.HeatmapColorModeScheme).
			Scheme("Oranges").Fill("dark-orange").Exponent(0.5).Steps(64)).
		Tooltip(heatmap.NewHeatmapTooltipBuilder().Mode(common.TooltipDisplayModeSingle)).
		YAxis(heatmap.NewYAxisConfigBuilder().Unit(units.Seconds))
}
