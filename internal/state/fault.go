package state

// Fault is a way in which stored state fails. None stops a start or a call.
type Fault uint8

// The faults.
const (
	Damaged    Fault = iota // it fails its checksum, or cannot be read
	Foreign                 // it belongs to another sidecar or user, or has an unknown format
	Old                     // it is too old to be true
	Unwritable              // it cannot be kept
	Full                    // a record found no room
	faultCount
)

func (f Fault) String() string {
	return [faultCount]string{"damaged", "foreign", "old", "unwritable", "full"}[f]
}

// Fault counts and reports a fault.
func (j *Journal) Fault(f Fault, err error) {
	if j == nil {
		return
	}
	j.faults[f].Add(1)
	if j.opts.Report != nil {
		j.opts.Report(f, err)
	}
}

// Stats describe a Journal.
type Stats struct {
	Records, Bytes int64
	Faults         map[string]uint64
}

// Stats takes no lock.
func (j *Journal) Stats() Stats {
	stats := Stats{Records: j.records.Load(), Bytes: j.size.Load(), Faults: map[string]uint64{}}
	for f := range faultCount {
		stats.Faults[f.String()] = j.faults[f].Load()
	}
	return stats
}
