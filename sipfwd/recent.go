package sipfwd

import (
	"sync"
	"sync/atomic"
	"time"
)

// recent is a map whose entries expire. It stays bounded by forgetting its older half when the newer half is full.
type recent[K comparable, V any] struct {
	half int
	life time.Duration

	inUse atomic.Bool // false while it is known to be empty, so that a look-up then takes no lock

	mu           sync.Mutex
	newer, older map[K]expiring[V]
	turn         time.Time // when all of older has expired
	end          time.Time // when all of newer has, too
}

// recentSet is a set whose members expire.
type recentSet[K comparable] = recent[K, struct{}]

type expiring[V any] struct {
	value V
	until time.Time
}

func (r *recent[K, V]) limit(half int, life time.Duration) { r.half, r.life = half, life }

func (r *recent[K, V]) put(key K, value V) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	if len(r.newer) >= r.half || !now.Before(r.turn) {
		r.newer, r.older, r.turn = make(map[K]expiring[V]), r.newer, now.Add(r.life)
	}
	r.end = now.Add(r.life)
	r.newer[key] = expiring[V]{value, r.end}
	r.inUse.Store(true)
}

func (r *recent[K, V]) add(key K) {
	var nothing V
	r.put(key, nothing)
}

func (r *recent[K, V]) get(key K) (value V, ok bool) {
	if !r.inUse.Load() {
		return value, false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	if !now.Before(r.end) {
		r.newer, r.older, r.turn = nil, nil, time.Time{}
		r.inUse.Store(false)
	}
	e, ok := r.newer[key]
	if !ok {
		e, ok = r.older[key]
	}
	if !ok || !now.Before(e.until) {
		return value, false
	}
	return e.value, true
}

func (r *recent[K, V]) has(key K) bool {
	_, ok := r.get(key)
	return ok
}

func (r *recent[K, V]) delete(key K) {
	if !r.inUse.Load() {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.newer, key)
	delete(r.older, key)
}
