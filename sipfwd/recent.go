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
	until := now.Add(r.life)
	r.newer[key], r.end = expiring[V]{value, until}, later(r.end, until)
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

// shorten lets an entry expire within the given time.
func (r *recent[K, V]) shorten(key K, life time.Duration) {
	if !r.inUse.Load() {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, half := range [...]map[K]expiring[V]{r.newer, r.older} {
		if e, ok := half[key]; ok {
			half[key] = expiring[V]{e.value, earlier(e.until, time.Now().Add(life))}
		}
	}
}

type recentEntry[K comparable, V any] struct {
	key K
	expiring[V]
}

// entries returns what has not expired, the older half first.
func (r *recent[K, V]) entries() (all []recentEntry[K, V]) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	for _, half := range [...]map[K]expiring[V]{r.older, r.newer} {
		for key, e := range half {
			if now.Before(e.until) {
				all = append(all, recentEntry[K, V]{key, e})
			}
		}
	}
	return all
}

// restore fills an empty map with what entries returned.
func (r *recent[K, V]) restore(all []recentEntry[K, V]) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.older = make(map[K]expiring[V], len(all))
	for _, e := range all {
		r.older[e.key], r.end = e.expiring, later(r.end, e.until)
	}
	r.newer, r.turn = make(map[K]expiring[V]), r.end
	r.inUse.Store(len(all) > 0)
}
