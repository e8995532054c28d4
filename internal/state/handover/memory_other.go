//go:build !linux

package handover

import (
	"context"
	"runtime/debug"
)

// ReadyMemory frees the garbage, which the exec would otherwise free while messages wait.
func ReadyMemory(context.Context, func(context.Context)) { debug.FreeOSMemory() }
