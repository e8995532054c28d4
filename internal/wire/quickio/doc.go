// Package quickio reads and writes Go's non-blocking sockets with system calls that the scheduler is not told of.
//
// An ordinary call wakes the runtime's monitor thread in case it blocks. These cannot block, and in a process that
// sleeps between messages that waking is a large part of the cost. Off Linux, and for anything unusual,
// package net does the work.
package quickio
