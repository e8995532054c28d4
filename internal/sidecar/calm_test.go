package sidecar

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestCalmComesAWhileAfterTheLastLateMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l lateness
		waitsFor := func(patience time.Duration) time.Duration {
			began := time.Now()
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			l.awaitCalm(ctx)
			return time.Since(began)
		}
		l.note(lateAfter)
		prompt := waitsFor(time.Hour)
		l.note(time.Second)
		impatient := waitsFor(time.Millisecond)
		time.AfterFunc(calmAfter/2, func() { l.note(time.Second) })
		if patient := waitsFor(time.Hour); prompt != 0 || impatient != time.Millisecond || patient != calmAfter*3/2 {
			t.Errorf("waited %v, %v and %v", prompt, impatient, patient)
		}
	})
}
