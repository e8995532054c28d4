package handover

import (
	"bytes"
	"context"
	"os"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

func inUseAt(t *testing.T, at uintptr) int {
	t.Helper()
	pagemap, err := os.Open(pagemapPath)
	if err != nil {
		t.Skip(err)
	}
	defer pagemap.Close()
	return pagesInUse(pagemap, at)
}

// freshPages returns the room of one huge page, of which so many small ones are in use, and its address.
func freshPages(t *testing.T, inUse int) ([]byte, uintptr) {
	t.Helper()
	mapped, err := unix.Mmap(-1, 0, 2*hugePage, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Munmap(mapped) })
	room := mapped[-uintptr(unsafe.Pointer(&mapped[0]))%hugePage:][:hugePage]
	at := uintptr(unsafe.Pointer(&room[0]))
	for page := range inUse {
		room[page*smallPage] = byte(page)
	}
	if inUseAt(t, at) > inUse {
		t.Skip("this host gives larger pages unasked")
	}
	return room, at
}

func TestOnlyMemoryThatIsNearlyAllInUseIsJoined(t *testing.T) {
	if _, at := freshPages(t, 1); !join(at) {
		t.Skip("this kernel cannot join pages")
	}
	dense, denseAt := freshPages(t, leastInUse)
	_, sparseAt := freshPages(t, leastInUse-1)
	want := make([]byte, hugePage)
	copy(want, dense[:leastInUse*smallPage])

	running, stop := context.WithCancel(t.Context())
	ReadyMemory(running, func(context.Context) { stop() })
	if inUseAt(t, denseAt) != leastInUse {
		t.Error("pages were joined although no calm came before the stop")
	}
	ReadyMemory(t.Context(), func(context.Context) {})
	if got := [...]int{inUseAt(t, denseAt), inUseAt(t, sparseAt)}; got != [...]int{hugePage / smallPage, leastInUse - 1} {
		t.Errorf("%v pages are in use", got)
	}
	if !bytes.Equal(dense, want) {
		t.Error("the content has changed")
	}
}
