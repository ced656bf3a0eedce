package inspect

import (
	"bytes"
	"context"
	"errors"

	"github.com/asticode/go-astits"

	"github.com/keyladder/keyladder/internal/format/dvbtext"
	"github.com/keyladder/keyladder/ts"
)

// PIDs and table ids of DVB's service information.
const (
	nitPID ts.PID = 0x0010
	tdtPID ts.PID = 0x0014

	tableNIT     = 0x40
	tableSDT     = 0x42
	tableLastEIT = 0x6F
	tableTOT     = 0x73
)

var errServiceInformation = errors.New("the section's lengths do not add up")

type serviceInformation struct {
	network  string
	services map[uint16]*description
}

// description is what the SDT says about a service.
type description struct {
	name, provider   string
	freeCAMode       bool // as it stood last
	saidFree, saidCA bool
}

func (in *inspector) readSI(s *pidState, section ts.Section) {
	id := section.TableID()
	if hasCRC := id >= tableNIT && id <= tableLastEIT || id == tableTOT; !hasCRC || !in.intact(s, section) {
		return
	}
	if id != tableNIT && id != tableSDT {
		return
	}
	data, err := demux(section)
	switch {
	case err != nil:
		in.raise(malformedTable, onPID(s.id), "table_id 0x%02X: %v", id, err)
	case !section.Current():
	case data.NIT != nil:
		in.si.readNIT(data.NIT)
	case data.SDT != nil:
		in.si.readSDT(data.SDT)
	}
}

// demux shows go-astits one whole section at a time. Given the stream itself it
// would lose sections, and gather packets without limit.
func demux(section ts.Section) (data *astits.DemuxerData, err error) {
	if err := section.Check(); err != nil {
		return nil, err
	}
	defer func() {
		// It slices by lengths that it has not checked. Its errors repeat their prefix at each level.
		if recover() != nil || err != nil {
			data, err = nil, errServiceInformation
		}
	}()
	packets := bytes.NewReader(ts.AppendSections(nil, ts.SDTPID, section))
	return astits.NewDemuxer(context.Background(), packets, astits.DemuxerOptPacketSize(ts.PacketSize)).NextData()
}

func (si *serviceInformation) readNIT(nit *astits.NITData) {
	for _, d := range nit.NetworkDescriptors {
		if d.NetworkName != nil {
			si.network = dvbtext.Decode(d.NetworkName.Name)
		}
	}
}

func (si *serviceInformation) readSDT(sdt *astits.SDTData) {
	if si.services == nil {
		si.services = map[uint16]*description{}
	}
	for _, entry := range sdt.Services {
		known := si.services[entry.ServiceID]
		if known == nil {
			known = &description{}
			si.services[entry.ServiceID] = known
		}
		known.freeCAMode = entry.HasFreeCSAMode
		known.saidCA = known.saidCA || known.freeCAMode
		known.saidFree = known.saidFree || !known.freeCAMode
		for _, d := range entry.Descriptors {
			if d.Service != nil {
				known.name, known.provider = dvbtext.Decode(d.Service.Name), dvbtext.Decode(d.Service.Provider)
			}
		}
	}
}
