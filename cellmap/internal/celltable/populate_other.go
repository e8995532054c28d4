//go:build !linux

package celltable

func populate([]byte) {}
