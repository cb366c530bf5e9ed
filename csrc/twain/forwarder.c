/* Our twain_32.dll. Wine's would drop the notices of a source that it did not open itself. */
#include "twain.h"

__declspec(dllexport) WORD WINAPI DSM_Entry(void *origin, void *destination, DWORD group, WORD type,
                                            WORD message, void *data)
{
    ManagerEntry entry =
        (ManagerEntry)(void *)GetProcAddress(GetModuleHandleW(NULL), "pyscan_manager_entry");
    return entry ? entry(origin, destination, group, type, message, data) : TWRC_FAILURE;
}
