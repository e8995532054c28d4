package main

import (
	"fmt"
	"io"

	"epsfb/cellmap"
)

func describeMap(w io.Writer, m *cellmap.Map) {
	fmt.Fprintf(w, "cell map: %d rows\n", m.Rows())
}
