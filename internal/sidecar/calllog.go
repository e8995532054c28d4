package sidecar

import (
	"sync"

	"go.uber.org/zap"

	"epsfb/internal/call"
	"epsfb/internal/ops/trace"
)

// openCalls keeps the facts of each call in progress for its log line. The ring of traces cannot serve, because a long
// call outlasts its place there. A nil *openCalls keeps nothing.
type openCalls struct {
	mu    sync.Mutex // a leaf lock
	facts map[call.ID]*trace.Facts
}

// begin is called under the engine's lock, so that it comes before every note of the INVITE, and before the call's end.
func (o *openCalls) begin(id call.ID) {
	if o == nil {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.facts[id] == nil {
		o.facts[id] = new(trace.Facts)
	}
}

func (o *openCalls) update(id call.ID, change func(*trace.Facts)) {
	if o == nil {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if f := o.facts[id]; f != nil {
		change(f)
	}
}

// end returns empty facts for a call that began in an earlier process.
func (o *openCalls) end(id call.ID) *trace.Facts {
	o.mu.Lock()
	defer o.mu.Unlock()
	f := o.facts[id]
	delete(o.facts, id)
	if f == nil {
		return new(trace.Facts)
	}
	return f
}

func detailFields(d trace.Details) []zap.Field {
	return []zap.Field{
		zap.String("dialled", d.Dialled), zap.String("nr_cell", d.NR.ID), zap.String("nr_cgi", d.NR.CGI),
		zap.String("lte_cell", d.LTE.ID), zap.String("lte_cgi", d.LTE.CGI), zap.String("area_code", d.AreaCode), zap.String("region_code", d.RegionCode),
	}
}
