package fault

import "log/slog"

var checkLine = Text{"check baud and parity, the A and B wires, termination and shielding", "请检查波特率、校验位、A/B 线、终端电阻和屏蔽"}

// Why a request got no usable reply. Each is the reason of another fault, such as [UnitOffline].
var (
	NoReply = define(Kind{
		Code: "no_reply", Area: areaUnit, Level: slog.LevelWarn,
		Cause:  Text{"no reply", "无应答"},
		Advice: Text{"check the unit's power, wiring and address", "请检查机组的电源、接线和地址"},
	})
	RepliesDamaged = define(Kind{
		Code: "replies_damaged", Area: areaUnit, Level: slog.LevelWarn,
		Cause:  Text{"replies arrive damaged", "应答报文损坏"},
		Advice: Text{"check the unit's wiring and baud rate, and that no other unit has its address", "请检查机组的接线和波特率，并确认地址没有重复"},
	})
	RepliesLate = define(Kind{
		Code: "replies_late", Area: areaUnit, Level: slog.LevelWarn,
		Cause:  Text{"replies come after the timeout", "应答晚于超时时间"},
		Advice: Text{"raise the bus's timeout", "请调大总线的 timeout"},
	})
	DuplicateAddress = define(Kind{
		Code: "duplicate_address", Area: areaUnit, Level: slog.LevelWarn,
		Cause:  Text{"two replies come to one request", "一次请求收到两个应答"},
		Advice: Text{"two units have the same address: give each its own", "两台机组地址相同，请分别设置"},
	})
	ReplyFromOtherAddress = define(Kind{
		Code: "reply_from_other_address", Area: areaUnit, Level: slog.LevelWarn,
		Cause: Text{"the reply comes from another address, {from}", "应答来自其他地址 {from}"},
		Advice: Text{
			"if the unit's menu shows address {from}, use that address; if not, set the address in its menu again, and restart the unit",
			"如果机组菜单显示的地址是 {from}，请改用该地址；否则请在菜单中重新设置地址，并重启机组",
		},
	})
	ReplyFromInvalidAddress = define(Kind{
		Code: "reply_from_invalid_address", Area: areaUnit, Level: slog.LevelWarn,
		Cause:  Text{"the reply comes from address {from}, which no unit may have", "应答来自地址 {from}，机组不能使用该地址"},
		Advice: Text{"set an address from 1 to 254 in the unit's menu, and restart the unit", "请在机组菜单中设置 1 到 254 之间的地址，并重启机组"},
	})
	OtherEquipment = define(Kind{
		Code: "other_equipment", Area: areaUnit, Level: slog.LevelWarn,
		Cause: Text{"other equipment answers, with CID1 {cid1}", "应答来自其他设备，其 CID1 为 {cid1}"},
		Advice: Text{
			"check that the port and the address are the air conditioner's, and not those of a rectifier or a battery; if it is an air conditioner, give it a profile with cid1: {cid1}",
			"请确认端口和地址属于空调，而不是开关电源或电池；如果确实是空调，请为它使用带有 cid1: {cid1} 的协议模板",
		},
	})
	RequestsDamaged = define(Kind{
		Code: "requests_damaged", Area: areaUnit, Level: slog.LevelWarn,
		Cause: Text{"requests arrive damaged, and the unit answers RTN {rtn}", "机组收到的请求已损坏，返回 RTN {rtn}"},
		Advice: Text{
			"check parity and stop bits, termination, bias resistors and the signal ground, and that the converter does not stop sending too early (rs485)",
			"请检查校验位、停止位、终端电阻、偏置电阻和信号地，并确认转换器没有过早停止发送（rs485）",
		},
	})
	OnlyGarbage = define(Kind{
		Code: "only_garbage", Area: areaUnit, Level: slog.LevelWarn,
		Cause: Text{"only a few bytes of garbage come back", "只收到几个字节的乱码"},
		Advice: Text{
			"check that baud and parity match the unit's menu; then check the A and B wires, the bias resistors and the unit's power",
			"请确认 baud 和 parity 与机组菜单一致，再检查 A/B 线、偏置电阻和机组电源",
		},
	})
	LineBusy = define(Kind{
		Code: "line_busy", Area: areaUnit, Level: slog.LevelWarn,
		Cause: Text{"there is data on the line all the time", "线路上一直有数据"},
		Advice: Text{
			"if another master polls this bus, use listen_only or pass_through; otherwise a unit or adapter transmits without end: unplug them one by one, and check the bus's bias resistors",
			"如果总线上另有主站在轮询，请使用 listen_only 或 pass_through；否则是有机组或转换器持续发送，请逐台断开排查，并检查总线的偏置电阻",
		},
	})
)

// The faults of a whole bus.
var (
	OtherMaster = define(Kind{
		Code: "other_master", Area: areaUnit, Level: slog.LevelError,
		Cause: Text{"another master is polling the bus", "总线上另有主站在轮询"},
		Advice: Text{
			"a bus can have only one master: set listen_only to read its traffic, move it to a pass_through port, or disconnect it",
			"一条总线只能有一个主站：可设置 listen_only 只监听，或把该主站接到 pass_through 端口，或将其断开",
		},
	})
	OtherClient = define(Kind{
		Code: "other_client", Area: areaUnit, Level: slog.LevelWarn,
		Cause: Text{"replies come that acgate did not ask for; the serial server may have another client", "收到了 acgate 未请求的应答，串口服务器可能还连接着其他客户端"},
		Advice: Text{
			"disconnect the other client, and allow only one connection in the serial server; if there is none, check that no two units have the same address",
			"请断开其他客户端，并把串口服务器设为只允许一个连接；如果没有其他客户端，请确认机组地址没有重复",
		},
	})
	ValuesStale = define(Kind{
		Code: "values_stale", Area: areaUnit, Level: slog.LevelWarn, Repeat: onceADay,
		Cause: Text{"the bus is too slow to read every value in time, so those older than {limit} are null", "总线太慢，无法及时读取全部数值，超过 {limit} 未更新的测点为空"},
		Advice: Text{
			"cure the bus's other faults; if it has none, send fewer writes, or raise poll_interval and settings_interval",
			"请先排除该总线的其他故障；如果没有其他故障，请减少写入，或调大 poll_interval 和 settings_interval",
		},
	})
	NoUnitAnswers = define(Kind{
		Code: "no_unit_answers", Area: areaUnit, Level: slog.LevelError,
		Cause:  Text{"no unit answers: {reason}", "所有机组均无应答：{reason}"},
		Advice: Text{"check the cable and the units' power", "请检查线缆和机组电源"},
	})
	// BusNoReply and BusRepliesDamaged take the place of [NoReply] and [RepliesDamaged]
	// when every unit fails, since the cure is then not at one unit.
	BusNoReply = define(Kind{
		Code: "bus_no_reply", Area: areaUnit, Level: slog.LevelError,
		Cause:  Text{"no reply on the whole bus", "整条总线无应答"},
		Advice: Text{"check the cable and the units' power; " + checkLine.EN, "请检查线缆和机组电源；" + checkLine.ZH},
	})
	BusRepliesDamaged = define(Kind{
		Code: "bus_replies_damaged", Area: areaUnit, Level: slog.LevelError,
		Cause: RepliesDamaged.Cause, Advice: checkLine,
	})
	// PortLimited means that the port is open, but lacks a feature that its settings ask for.
	PortLimited = define(Kind{
		Code: "port_limited", Area: areaLink, Level: slog.LevelWarn,
		Log:    "{caveat}",
		Cause:  Text{"the port works without one of its settings: {caveat}", "端口的某项设置未生效：{caveat}"},
		Advice: Text{"leave the setting out, or use a port that supports it", "请去掉该设置，或改用支持它的端口"},
	})
)
