/* What the daemon and its clients agree on. */
#pragma once

#define BMSD_BUS_NAME "org.bmsd.Bms1"
#define BMSD_PACK_PATH "/org/bmsd/Bms1"
#define BMSD_PACK_INTERFACE "org.bmsd.Pack1"
/* Strings count from 1, like cells and modules. */
#define BMSD_STRING_PATH_FORMAT BMSD_PACK_PATH "/string/%zu"
#define BMSD_STRING_INTERFACE "org.bmsd.String1"
#define BMSD_OBJECT_PATH_SIZE 48

#define BMSD_ERROR_REFUSED BMSD_BUS_NAME ".Error.Refused"
#define BMSD_ERROR_BUSY BMSD_BUS_NAME ".Error.Busy"
#define BMSD_ERROR_NOT_FOUND BMSD_BUS_NAME ".Error.NotFound"

#define BMSD_MAX_EVENTS_PER_CALL 500
/* How long an override of balancing lasts if the command does not say. */
#define BMSD_DEFAULT_BALANCE_S 600
