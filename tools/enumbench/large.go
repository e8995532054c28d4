//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// large measures memory after an import and after a crash, and the time from that start to the first answer.
func large(b *bed) error {
	const maxBytesPerNumber, maxStartSeconds = 60, 10
	server, err := b.startLoaded()
	if err != nil {
		return err
	}
	afterImport, err := memory(server)
	if err != nil {
		return err
	}
	server.Kill()
	size, err := dropFromCache(b.Path("data/enum.db"))
	if err != nil {
		return err
	}
	began := time.Now()
	if server, err = b.ENUMServer("enum.yaml", ourHTTP); err != nil {
		return err
	}
	if err := server.Await("an answer", func() bool { return b.answers(ourPort, b.numbers-1) }); err != nil {
		return err
	}
	took := time.Since(began)
	startCPU, err := cpuSeconds(server)
	if err != nil {
		return err
	}
	if err := b.checkSample(ourPort); err != nil {
		return err
	}
	afterStart, err := memory(server)
	if err != nil {
		return err
	}
	fmt.Printf("store: %d MiB; memory: %.0f MiB; CPU time of a start: %.2f s\n", size>>20, afterStart/(1<<20), startCPU)
	b.target("bytes of memory a number, after the import", afterImport/float64(b.numbers), maxBytesPerNumber)
	b.target("bytes of memory a number, after a start", afterStart/float64(b.numbers), maxBytesPerNumber)
	b.target("seconds from a start to the first answer", took.Seconds(), maxStartSeconds)
	return nil
}

// dropFromCache makes the next reader go to the disk, as after a reboot.
func dropFromCache(path string) (size int64, err error) {
	f, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err = errors.Join(err, unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)); err != nil {
		return 0, err
	}
	return info.Size(), nil
}
